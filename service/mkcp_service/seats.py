"""A *seat* names one copy of an app: a region, and a number after it unless that is 0.

Files and topics list an app's copies by region. Inside, a placement maps seats to servers, so that
the same code serves apps with replicas and without. An app that gains them keeps its first seat.
"""

from collections.abc import Mapping

from mkcp_service.records import Placement

Seats = dict[str, str]

_NUMBERED = "\x01"  # No name holds it. The ledger stores seats, so it must not change.


def seat_of(region: str, replica: int | None) -> str:
    return f"{region}{_NUMBERED}{replica}" if replica else region


def region_of(seat: str) -> str:
    return seat.partition(_NUMBERED)[0]


def replica_of(seat: str) -> int:
    return int(seat.partition(_NUMBERED)[2] or 0)


def is_listed(placement: Placement | None) -> bool:
    return bool(placement) and list in map(type, (placement or {}).values())


def by_seat(placement: Placement | None) -> Seats:
    """One that is by seat already comes back as it is."""
    if not placement or list not in map(type, placement.values()):
        return placement or {}
    return {
        seat_of(region, replica): server
        for region, own in placement.items()
        for replica, server in enumerate(own if type(own) is list else [own])
        if server is not None
    }


def listed(seats: Seats, counts: Mapping[str, int] | None) -> Placement:
    """`counts` are the least lengths, and None for an app with no replicas. Such an app's seats
    are listed only while it still runs more than one copy in a region."""
    if counts is None and not any(_NUMBERED in seat for seat in seats):
        return seats
    lists: dict[str, list[str | None]] = {}
    for seat, server in seats.items():
        region, replica = region_of(seat), replica_of(seat)
        if region not in lists:
            lists[region] = [None] * (counts or {}).get(region, 0)
        lists[region] += [None] * (replica + 1 - len(lists[region]))
        lists[region][replica] = server
    return dict(sorted(lists.items()))


def lengths(placement: Placement | None) -> dict[str, int] | None:
    """The `counts` with which it was listed."""
    return (
        {r: len(own) for r, own in placement.items()}
        if placement and is_listed(placement)
        else None
    )
