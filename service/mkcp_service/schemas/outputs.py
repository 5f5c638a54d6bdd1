"""Schemas of what mkcp writes. They allow more fields, which a later release may add."""

import msgspec

from mkcp_service.parsing.value_schemas import Schema, described
from mkcp_service.planning import Plan
from mkcp_service.streaming.placement_messages import Placed, Rejected
from mkcp_service.streaming.plan_messages import PlanPart


def plan_file() -> Schema:
    schema = _schema_of(Plan, "What mkcp solve writes.")
    del schema["properties"]["warm_start"]
    return schema


def plan_part() -> Schema:
    return _schema_of(
        PlanPart, "One part of a plan. Join the parts' steps in order, and skip repeats."
    )


def placement() -> Schema:
    choices, definitions = msgspec.json.schema_components([Placed, Rejected])
    return described(
        {"oneOf": list(choices), "$defs": definitions},
        "An app's latest decision, keyed by its id. A withdrawn app's record has no value.",
    )


def dead_letter_headers() -> Schema:
    text, digits = {"type": "string"}, {"type": "string", "pattern": "^[0-9]+$"}
    always = {
        "error": described(text, "The field and the cause."),
        "topic": described(text, "The topic that the record was in."),
        "partition": described(digits, "Its partition there."),
        "offset": described(digits, "Its offset there."),
    }
    cut = described(digits, "The full size in bytes of a key and value that were cut to fit.")
    return {
        "description": "A dead letter's headers. Its key and value are the refused record's bytes.",
        "type": "object",
        "properties": always | {"truncated": cut},
        "required": list(always),
    }


def _schema_of(kind: type[msgspec.Struct], description: str) -> Schema:
    _, definitions = msgspec.json.schema_components([kind])
    definitions = msgspec.json.decode(msgspec.json.encode(definitions))  # tuples become lists
    root = definitions.pop(kind.__name__)
    return {**root, "description": description, "$defs": definitions}
