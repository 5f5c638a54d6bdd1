"""`state`: a cordoned server keeps its apps and takes no more. A draining one must be emptied."""

from collections.abc import Sequence
from typing import get_args

from mkcp_service.parsing.fields import choice_parser
from mkcp_service.parsing.value_schemas import described
from mkcp_service.records import App, Fleet, Server, ServerState
from mkcp_service.rules.audit import Audit
from mkcp_service.rules.base import Admission, AdmissionRule, Field
from mkcp_service.rules.min_available import has_floor

_STATES = get_args(ServerState)


class ServerStates(AdmissionRule):
    server_fields = (
        Field(
            "state",
            choice_parser("a state", _STATES),
            described(
                {"enum": list(_STATES)},
                "A cordoned server keeps its apps and takes no more. "
                "A draining one must be emptied.",
            ),
            default="active",
        ),
    )

    def admits(self, server: Server, app: App, is_home: bool) -> bool:
        return server.state == "active" or (server.state == "cordoned" and is_home)

    def is_excused(self, audit: Audit, app: App, is_home: bool) -> bool:
        may_wait = audit.fleet.policy.drain == "wait" or has_floor(app)
        return is_home and may_wait and app.id in audit.blocked

    def excludes(self, server: Server) -> bool:
        return server.state == "draining"

    def lower(self, apps: Sequence[App], servers: Sequence[Server]) -> Admission | None:
        is_cordoned = [int(server.state != "active") for server in servers]
        if not any(is_cordoned):
            return None
        return Admission([0] * len(apps), is_cordoned, [{0}], binds_running=False)

    def objection(self, server: Server, app: App) -> str:
        return f"is {server.state}"

    def why_none(self, app: App, servers: Sequence[Server], scope: str) -> str:
        return f"every server{scope} is {' or '.join(sorted({s.state for s in servers}))}"

    def scope(self, app: App, has_narrowed: bool) -> str:
        return " that takes apps" if has_narrowed else ""

    def may_loosen(self, old: Fleet, new: Fleet, changed: list[tuple[Server, Server]]) -> bool:
        return any(before.state not in ("active", after.state) for before, after in changed)
