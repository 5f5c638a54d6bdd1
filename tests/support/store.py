"""Puts events straight into a database, as ingest would."""

import json

from mkcp_service.fleet import parse_event
from mkcp_service.store import inventory


def apply(database, *events):
    """Returns, for each event, whether it took effect."""
    changes = [inventory.change_of(parse_event(json.dumps(each).encode())) for each in events]
    with database.exclusive() as connection:
        return inventory.apply(connection, changes)
