"""For tests that run a part of the daemon in their own process."""

import dataclasses
import json

from mkcp_service.fleet import parse_event
from mkcp_service.settings import ServeSettings
from mkcp_service.store import inventory


def apply(database, *events):
    """Applies events as ingest would. Returns, for each, whether it took effect."""
    changes = [inventory.change_of(parse_event(json.dumps(each).encode())) for each in events]
    with database.exclusive() as connection:
        return inventory.apply(connection, changes)


def serve_settings(**groups):
    """The defaults, but for the given groups."""
    defaults = {field.name: field.type() for field in dataclasses.fields(ServeSettings)}
    return ServeSettings(**defaults | groups)
