"""JSON Schemas of the files and the topics, made from the types and parsers that handle them."""

from collections.abc import Callable

from mkcp_service.messages import Channel
from mkcp_service.parsing.value_schemas import Schema
from mkcp_service.schemas import inputs, outputs

_BUILDERS: dict[str, Callable[[], Schema]] = {
    "fleet-file": inputs.fleet_file,
    "plan-file": outputs.plan_file,
    Channel.EVENTS.value: inputs.event,
    Channel.PLANS.value: outputs.plan_part,
    Channel.PLACEMENTS.value: outputs.placement,
    Channel.DEAD_LETTERS.value: outputs.dead_letter_headers,
}
SCHEMA_NAMES = tuple(_BUILDERS)


def json_schema(name: str) -> Schema:
    """A schema that refers to nothing outside itself."""
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, **_BUILDERS[name](), "title": f"mkcp {name}"}
