"""Schemas of the values that input is made of, and of the shapes that hold them."""

from collections.abc import Mapping
from typing import Any

from mkcp_service.parsing import input_limits as limits

Schema = dict[str, Any]

_DIGITS = r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?"


def number(most: float, kind: str = "number", suffix: str = "") -> Schema:
    """A number that is not negative, in quotes or not."""
    pattern = rf"^\s*{_DIGITS}\s*{suffix}\s*$" if suffix else rf"^\s*{_DIGITS}\s*$"
    return {"type": [kind, "string"], "minimum": 0, "maximum": most, "pattern": pattern}


def mapping(values: Schema, most: int | None = None) -> Schema:
    shape = {"type": "object", "propertyNames": ref("name"), "additionalProperties": values}
    return shape | ({"maxProperties": most} if most else {})


def array(items: Schema, most: int | None = None) -> Schema:
    return {"type": "array", "items": items} | ({"maxItems": most} if most else {})


def record(required: Mapping[str, Schema], optional: Mapping[str, Schema]) -> Schema:
    """An object with known fields. An optional field that is `null` counts as absent."""
    return {
        "type": "object",
        "properties": {**required, **{name: or_null(each) for name, each in optional.items()}},
        "required": list(required),
        "additionalProperties": False,
    }


def or_null(schema: Schema) -> Schema:
    """Keeps the description outside, where editors look for it."""
    inner = {key: value for key, value in schema.items() if key != "description"}
    return {key: schema[key] for key in schema.keys() - inner} | {
        "anyOf": [inner, {"type": "null"}]
    }


def described(schema: Schema, description: str) -> Schema:
    return {"description": description, **schema}


def ref(name: str) -> Schema:
    return {"$ref": f"#/$defs/{name}"}


NAMES = array(ref("name"), limits.MAX_TAGS)

#: What `ref` can name.
DEFINITIONS = {
    "name": {
        "type": ["string", "integer"],
        "maxLength": limits.MAX_NAME_LENGTH,
        "pattern": r"\S",
    },
    "money": number(limits.MAX_MONEY),
    "count": number(limits.MAX_INTEGER, "integer"),
    "quantity": described(
        number(int(limits.MAX_QUANTITY), suffix="([KMGTPE]i|[numkMGTPE])?"),
        "A number or a Kubernetes quantity, such as 500m or 2Gi.",
    ),
    "resources": described(
        {"anyOf": [mapping(ref("quantity"), limits.MAX_RESOURCES), ref("quantity")]},
        "Resource name to quantity. A bare quantity means cpu.",
    ),
    "labels": mapping({"type": ["string", "number", "boolean"]}, limits.MAX_LABELS),
}
