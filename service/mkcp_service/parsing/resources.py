"""Resources and their amounts."""

from decimal import Decimal

import msgspec

from mkcp_service.parsing.fields import parse_mapping
from mkcp_service.parsing.input_limits import MAX_RESOURCES
from mkcp_service.parsing.numbers import parse_quantity

# Fleets repeat a few sizes many times: parse each once, and let the records share the result.
_known_resources: dict[bytes, dict[str, Decimal]] = {}
_MAX_KNOWN_RESOURCES = 2**17
_MAX_KNOWN_SPELLING = 200
_spell = msgspec.json.Encoder().encode


def parse_resources(value: object) -> dict[str, Decimal]:
    """Resource names and quantities. A bare quantity means `cpu`."""
    try:
        spelling = _spell(value)
    except (TypeError, ValueError, RecursionError):
        return _parse_new_resources(value)
    resources = _known_resources.get(spelling)
    if resources is None:
        resources = _parse_new_resources(value)
        if len(_known_resources) >= _MAX_KNOWN_RESOURCES:
            _known_resources.clear()
        if len(spelling) <= _MAX_KNOWN_SPELLING:
            _known_resources[spelling] = resources
    return resources


def _parse_new_resources(value: object) -> dict[str, Decimal]:
    if isinstance(value, dict):
        return parse_mapping(value, parse_quantity, "resources", MAX_RESOURCES)
    return {"cpu": parse_quantity(value)}
