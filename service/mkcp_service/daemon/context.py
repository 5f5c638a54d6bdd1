"""What the daemon's tasks share."""

import threading
from dataclasses import dataclass, field

from mkcp_service.daemon.supervisor import Task
from mkcp_service.settings import ServeSettings
from mkcp_service.store.database import Database
from mkcp_service.web.metrics import Metrics


@dataclass
class Context:
    settings: ServeSettings
    database: Database
    metrics: Metrics
    migrated: threading.Event = field(default_factory=threading.Event)
    #: Wakes the publishers before their next poll, when this replica has added to the outbox.
    outbox_filled: threading.Condition = field(default_factory=threading.Condition)
    #: Wakes the fast path before its next poll, when this replica has stored events.
    ingested: threading.Event = field(default_factory=threading.Event)
    #: The lease's fencing token, while this replica believes that it leads. Writes check it again.
    fence: int | None = None

    def wake_publishers(self) -> None:
        with self.outbox_filled:
            self.outbox_filled.notify_all()

    def wait_for_lead(self, task: Task) -> int | None:
        """Stands by, and returns the fence once this replica leads, or None at shutdown."""
        while task.running:
            if (fence := self.fence) is not None:
                return fence
            task.works()
            task.pause(0.1)
        return None
