"""What HTTP may see of the running daemon."""

from collections.abc import Callable
from dataclasses import dataclass

from mkcp_service.fleet import Policy
from mkcp_service.store.database import Database


@dataclass(frozen=True)
class DaemonView:
    database: Database
    policy: Policy
    #: Each task, and what keeps it from working, if anything.
    problems: Callable[[], dict[str, str | None]]
    is_leader: Callable[[], bool]
    #: What is wrong with the topics, though the daemon works.
    warnings: Callable[[], list[str]] = list

    @property
    def database_works(self) -> bool:
        """As the lease task last found it. This never waits for the database."""
        return self.problems()["lease"] is None
