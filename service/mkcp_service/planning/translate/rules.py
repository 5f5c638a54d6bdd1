"""The rules between apps in the engine's terms: bundles, spreads, rows and priorities."""

from collections import defaultdict
from collections.abc import Hashable
from decimal import Decimal

import numpy as np
from scipy.sparse import csr_array

import mkcp_engine as engine
from mkcp_engine.api.slots import EACH_BIN, Bundling, SpreadKeys
from mkcp_engine.sets.systems import Rows
from mkcp_service.fleet import App, Fleet, Server
from mkcp_service.fleet.stand_ins import MARK
from mkcp_service.planning.translate.scaling import scale
from mkcp_service.planning.translate.tables import FleetTables, Indices, integers
from mkcp_service.rules import RULES
from mkcp_service.rules.audit import Census
from mkcp_service.rules.base import Amount, domain_of
from mkcp_service.rules.parts import part_of
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.replicas import REPLICAS
from mkcp_service.rules.rule_set import Row


def count_keys(apps: list[App]) -> Indices:
    numbers: dict[Hashable, int] = {None: -1}
    keys = [numbers.setdefault(key, len(numbers) - 1) for key in map(RULES.count_key, apps)]
    return np.array(keys, dtype=np.int64)


def priorities_of(apps: list[App]) -> Indices | None:
    """What only holds room needs no tier of its own."""
    if not any(map(PRIORITY.of, apps)):
        return None
    priorities = np.array(list(map(PRIORITY.of, apps)), np.int64)
    is_holder = np.array([app.id.startswith(MARK) for app in apps], np.bool_)
    priorities[is_holder] = priorities[~is_holder].max(initial=priorities.min())
    return priorities if priorities.min() < priorities.max() else None


def bundling_of(tables: FleetTables) -> Bundling | None:
    items, group = np.cumsum(tables.hostable) - 1, np.full(len(tables.apps), -1)
    heads, least = list[int](), list[int]()
    for (name, _), copies in tables.groups.items():
        if tables.hostable[head := tables.heads[name]]:
            group[copies] = len(heads)
            heads.append(head)
            least.append(tables.least(copies))
    return Bundling(group[tables.hostable], items[heads], np.array(least)) if heads else None


class _Labelings:
    """Numbers the labels that are spread over, and the values of each."""

    def __init__(self, servers: list[Server]) -> None:
        self._servers = servers
        self.numbers: dict[str | None, int] = {None: EACH_BIN}
        self.values: dict[str | None, dict[str | None, int]] = {}
        self.table: list[list[int]] = []

    def number(self, label: str | None) -> int:
        if label not in self.values:
            values = self.values[label] = {None: -1}
            row = [values.setdefault(domain_of(s, label), len(values) - 1) for s in self._servers]
            if label is not None:
                self.numbers[label] = len(self.table)
                self.table.append(row)
        return self.numbers[label]

    def domain(self, server: Server, label: str | None) -> int:
        """−1 if no bin is in it."""
        return self.values[label].get(domain_of(server, label), -1)


def spread_of(
    region: str, apps: list[App], servers: list[Server], census: Census
) -> SpreadKeys | None:
    """`apps` are the region's slots, and `servers` its bins."""
    slots_of: dict[str, list[int]] = defaultdict(list)
    for slot, part in enumerate(parts := list(map(part_of, apps))):
        if part:
            slots_of[part.whole.id].append(slot)
    labelings, keys, entries, shadows = _Labelings(servers), list[tuple[int, int]](), [], []
    for slots in slots_of.values():
        first, own = parts[slots[0]], [part for slot in slots if (part := parts[slot])]
        assert first
        frozen = first.shadows[: len(first.shadows) - (first.role == "leaver")]
        for _, label, cap in RULES.caps(first.whole, region, census):
            if cap < REPLICAS.at(first.whole, region, 1):
                key, domains = len(keys), []
                keys.append((labelings.number(label), cap))
                for slot, part in zip(slots, own, strict=True):
                    domain = -1
                    if part.role == "leaver":  # Until it has moved, it counts where it is.
                        domains.append(
                            domain := labelings.domain(census.servers[part.shadows[-1]], label)
                        )
                    entries.append((slot, key, domain))
                domains += [labelings.domain(census.servers[name], label) for name in frozen]
                shadows += [(key, domain) for domain in domains if domain >= 0]
    if not keys:
        return None
    table = np.array(labelings.table, np.int64).reshape(len(labelings.table), len(servers))
    numbers, caps = np.array(keys, np.int64).T
    return SpreadKeys(
        table, numbers, caps, np.array(entries), np.array(shadows, np.int64).reshape(-1, 2)
    )


def rows_of(
    fleet: Fleet, apps: list[App], optimistic: bool
) -> tuple[engine.GroupLimits, Rows | None, bool]:
    """The rows that count apps, the weighted ones, and whether those needed no rounding."""
    rows, members = RULES.rows(fleet), defaultdict[Row, dict[int, Amount]](dict)
    for item, app in enumerate(apps if rows.limits else ()):
        for row, weight in rows.of(app).items():
            members[row][item] = weight
    # A limit that cannot be reached would only hide the structure of the others.
    counts = {r: n for r, n in rows.limits.items() if r[0].counts_apps and n < len(members[r])}
    side = engine.GroupLimits(
        [list(members[row]) for row in counts], list(map(int, counts.values()))
    )
    columns, weights, limits, is_exact = [], [], [], True
    for row, own in members.items():
        if not row[0].counts_apps:
            own_weights, limit, exact = _whole_numbers(
                list(own.values()), rows.limits[row], optimistic
            )
            if own_weights.sum(dtype=np.float64) >= limit:
                columns.append(list(own))
                weights.append(own_weights)
                limits.append(limit)
                is_exact &= exact
    if not limits:
        return side, None, True
    firsts = np.cumsum([0, *map(len, columns)])
    entries = np.concatenate(weights).astype(np.float64), np.concatenate(columns), firsts
    matrix = csr_array(entries, shape=(len(limits), len(apps)))
    matrix.eliminate_zeros()
    return side, Rows(matrix, np.array(limits)), is_exact


def _whole_numbers(
    weights: list[Amount], limit: Amount, optimistic: bool
) -> tuple[Indices, int, bool]:
    distinct = {weight: place for place, weight in enumerate(dict.fromkeys(weights))}
    amounts, _ = integers([*map(Decimal, distinct), Decimal(limit)], len(weights) + 1)
    own, most = amounts[[distinct[weight] for weight in weights]], amounts[-1:]
    fits = np.asarray(own <= most[0], np.bool_)
    scaled = scale(own * fits, most, optimistic)
    limit = int(scaled.capacities[0]) * bool(fits.any())
    return np.where(fits, scaled.weights, 2 * limit + 1), limit, scaled.exact
