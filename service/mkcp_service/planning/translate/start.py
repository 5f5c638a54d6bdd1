"""The policy in the engine's terms: what it costs to disturb each app, and the budget."""

import math

import numpy as np
from numpy.typing import NDArray

from mkcp_engine.api.slots import StartPolicy
from mkcp_service.fleet import App, Fleet
from mkcp_service.fleet.disruption import PolicyInForce
from mkcp_service.fleet.stand_ins import StandIn
from mkcp_service.rules import RULES
from mkcp_service.rules.min_available import MIN_AVAILABLE, has_floor
from mkcp_service.rules.parts import is_running, part_of, unseen_demands
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.replicas import copies_asked


def start_policy(
    fleet: Fleet,
    policy: PolicyInForce,
    apps: list[App],
    profits: NDArray[np.float64],
    has_parts: bool,
    drains_first: bool,
) -> StartPolicy | None:
    """With `drains_first`, a copy that waits to leave a draining server comes before all waiting
    apps and is worth any moves, but no eviction and no downtime."""
    running = np.array([bool(app.running_on) for app in apps], dtype=np.bool_)
    heads = [item for item, app in enumerate(apps) if not app.demand] if has_parts else []
    running[heads] = [is_running(apps[item]) for item in heads]
    if not running.any():
        return None
    evict_costs, downtime_costs = policy.evict_cost * profits, policy.downtime_share * profits
    stakes = {
        item: app.stake
        for item, app in enumerate(apps)
        if isinstance(app, StandIn) and app.stake is not None
    }
    most = unbeatable(fleet, profits) if stakes else math.inf
    evict_costs[list(stakes)] = np.minimum(list(stakes.values()), most)
    leavers = [item for item, stake in stakes.items() if stake < math.inf]
    if drains_first and leavers:
        prize = most * (1 + policy.move_cost + policy.gain_share)
        extra = np.full(len(apps), 2 * prize * len(leavers))
        downtime_costs += extra
        extra[leavers] = prize
        evict_costs += extra
    means = np.array([policy.means.get(each, 0.0) for each in map(PRIORITY.of, apps)])
    charges = policy.gain_share * means * (_shares(apps) if has_parts else 1.0)
    has_floors = any(map(MIN_AVAILABLE.of, apps)) or any(unseen_demands(apps[n]) for n in heads)
    return StartPolicy(
        running=running,
        pinned=np.array(list(map(RULES.is_pinned, apps)), dtype=np.bool_),
        move_costs=policy.move_cost * profits,
        evict_costs=evict_costs,
        max_disrupted=min(policy.left, len(apps)),
        charges=charges,
        downtime_costs=downtime_costs,
        later_disrupted=min(policy.max_disrupted, len(apps)) * policy.may_stage,
        patient=frozenset(leavers),
        floors=np.array(list(map(_floor, apps)), np.int64) if has_floors else None,
    )


def _shares(apps: list[App]) -> NDArray[np.float64]:
    """Each copy bears its share of its app's charge."""
    parts = list(map(part_of, apps))
    counts = {
        part.whole.id: copies_asked(part.whole) for part in parts if part and part.role == "head"
    }
    return np.array([1 / counts.get(part.whole.id, 1) if part else 1.0 for part in parts])


def _floor(app: App) -> int:
    """A head has one if it stands for copies that this plan may not touch."""
    if (part := part_of(app)) is None:
        return has_floor(app)
    if part.role == "head":
        return bool(unseen_demands(app))
    return MIN_AVAILABLE.at(app, part.region, 0)


def unbeatable(fleet: Fleet, profits: NDArray[np.float64]) -> float:
    """A cost that no gain makes up for."""
    total = float(profits.sum()) + sum(fleet.markets.values()) + sum(fleet.overlaps.values())
    return 4 * total * (1 + fleet.policy.evict_cost) or 1.0
