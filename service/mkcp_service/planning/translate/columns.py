"""Gives a region's resources their columns, so that the tables stay narrow.

Resources that no server has together, such as devices with names of their own, share a column. An
app that needs one is then eligible only for the servers that have it, which says exactly the same.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence

from mkcp_service.fleet import Resources
from mkcp_service.rules.base import Admission, kinds_of

_FEW = 12  # resources: each gets a column


def columns_of(names: Collection[str], capacities: Sequence[Resources]) -> list[list[str]]:
    """The commonest first, each into the first column that none of its servers uses."""
    if len(names) <= _FEW:
        return [[name] for name in sorted(names)]
    holders: dict[str, list[int]] = defaultdict(list)
    for number, capacity in enumerate(capacities):
        for name in (name for name, amount in capacity.items() if amount and name in names):
            holders[name].append(number)
    columns, taken = defaultdict[int, list[str]](list), [0] * len(capacities)  # a bit for a column
    for name in sorted(names, key=lambda each: (-len(holders[each]), each)):
        used = 0
        for number in holders[name]:
            used |= taken[number]
        columns[free := ~used & (used + 1)].append(name)
        for number in holders[name]:
            taken[number] |= free
    return list(columns.values())


def need_for_shared(
    columns: list[list[str]], demands: Sequence[Resources], capacities: Sequence[Resources]
) -> Admission | None:
    """Its kinds are by demand and by capacity."""
    if not (shared := {name for names in columns if len(names) > 1 for name in names}):
        return None
    (app_kinds, needs), (server_kinds, stocks) = (
        kinds_of(frozenset(name for name in own if name in shared and own[name]) for own in records)
        for records in (demands, capacities)
    )
    holders: dict[str, set[int]] = defaultdict(set)
    for kind, names in enumerate(stocks):
        for name in names:
            holders[name].add(kind)
    allowed: list[Collection[int]] = [
        set.intersection(*(holders[name] for name in names)) if names else range(len(stocks))
        for names in needs
    ]
    return Admission(app_kinds, server_kinds, allowed, binds_running=True)
