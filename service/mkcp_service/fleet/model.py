"""The records as everything above the rules sees them: with every rule's fields."""

from typing import TYPE_CHECKING, Any

import msgspec

from mkcp_service import records
from mkcp_service.records import Fleet, Placement, Policy, Resources, ServerState
from mkcp_service.rules import RULES
from mkcp_service.rules.base import Field

__all__ = ["App", "Fleet", "Placement", "Policy", "Resources", "Server", "ServerState"]


def _extended(base: type[msgspec.Struct], fields: list[Field[Any]]) -> type[msgspec.Struct]:
    added = [
        (f.name, f.annotation, f.default) for f in fields if f.name not in base.__struct_fields__
    ]
    return msgspec.defstruct(base.__name__, added, bases=(base,), module=__name__)


if TYPE_CHECKING:  # Only a rule reads its own fields, through `Field.of`.
    from mkcp_service.records import App, Server
else:
    App, Server = (
        _extended(records.App, RULES.app_fields),
        _extended(records.Server, RULES.server_fields),
    )
