"""Holds a plan to its budget. It does not say what was forced, so each doubt is in its favour."""

from collections import defaultdict
from collections.abc import Iterator
from decimal import Decimal

from mkcp_service.fleet import App
from mkcp_service.fleet.disruption import disruption_budget
from mkcp_service.rules.audit import Audit, Tenant
from mkcp_service.rules.parts import whole_of

_MOST_NEEDLESS = 64  # counted on one server


def budget_faults(audit: Audit) -> Iterator[str]:
    doubtful = sum(_may_be_chosen(audit, app) for app in audit.changed)
    budget = disruption_budget(audit.fleet) if doubtful else 0
    if doubtful > budget and (chosen := _Count(audit).chosen()) > budget:
        yield f"it disturbs {chosen} apps by choice, over the budget of {budget}"


def _may_be_chosen(audit: Audit, app: App) -> bool:
    placement, homes = audit.placements.get(app.id), audit.usable_homes(app)
    if placement is None:
        return len(homes) == len(app.demand)
    return not homes.items() <= placement.items()


class _Count:
    def __init__(self, audit: Audit) -> None:
        self._audit = audit

    def chosen(self) -> int:
        """At least so many apps were moved or evicted by choice."""
        audit, chosen, over_limits = self._audit, 0, 0
        members = audit.members(audit.running)
        counted = {row: limit for row, limit in audit.limits.items() if row[0].counts_apps}
        crowded_out: dict[str, list[Tenant]] = defaultdict(list)
        unclear = set[str]()  # servers that an app leaves for some other cause too
        for app in audit.changed:
            placement, homes = audit.placements.get(app.id), audit.usable_homes(app)
            troubled = {r: s for r, s in homes.items() if audit.is_troubled(s)}
            calm = {r: s for r, s in homes.items() if r not in troubled}
            if placement is None:
                is_chosen = len(calm) == len(app.demand)
            else:
                is_chosen = not calm.items() <= placement.items()
            whole = whole_of(app)
            is_over = whole.id in audit.over_limits
            # All of an app goes if too few of its copies can stay.
            is_dragged = (
                whole is not app and whole.id not in audit.placements and whole.id in audit.hurt
            )
            is_countable = whole is app and audit.rows.of(app).keys() <= counted.keys()
            chosen += is_chosen and not (is_over or is_dragged)
            over_limits += is_chosen and is_over and is_countable
            has_one_cause = len(calm) == len(app.demand) - 1 and not (
                is_chosen or is_over or is_dragged
            )
            for region, server in troubled.items():
                if (placement or {}).get(region) != server and not audit.rules.is_pinned(app):
                    crowded_out[server].append((app, region))
                    if not has_one_cause:
                        unclear.add(server)
        excess = sum(max(0, members[row] - limit) for row, limit in counted.items())
        needless = sum(self._needless(s, own) for s, own in crowded_out.items() if s not in unclear)
        return chosen + max(0, over_limits - excess) + (needless and needless * audit.is_precise)

    def _needless(self, server: str, leavers: list[Tenant]) -> int:
        """However the stayers are picked among these, at least so many more could have stayed."""
        audit = self._audit
        stayers = [
            (app, region)
            for app, region in audit.tenants_before[server]
            if audit.placements.get(app.id, {}).get(region) == server
            and not audit.rules.is_firm(app)
        ]
        room = audit.room(server, [*stayers, *audit.pins_on[server]])
        demands = [app.demand[region] for app, region in leavers]
        sizes = {name: sorted(d.get(name, Decimal(0)) for d in demands) for name in room.left}
        plain = [(app, region) for app, region in leavers if audit.rules.count_key(app) is None]
        count = 0
        while sum(room.holds(*tenant) for tenant in plain) > count and count < _MOST_NEEDLESS:
            count += 1
            for name, amounts in sizes.items():
                room.left[name] -= amounts[-count]
        return count
