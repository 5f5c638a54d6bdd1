"""The policy in the engine's terms: what it costs to disturb each app, and the budget."""

import math

import numpy as np
from numpy.typing import NDArray

from mkcp_engine.api.slots import StartPolicy
from mkcp_service.fleet import App, Fleet
from mkcp_service.fleet.disruption import PolicyInForce
from mkcp_service.fleet.stand_ins import StandIn
from mkcp_service.rules import RULES


def start_policy(
    fleet: Fleet,
    policy: PolicyInForce,
    apps: list[App],
    profits: NDArray[np.float64],
    drains_first: bool,
) -> StartPolicy | None:
    """With `drains_first`, a copy that waits to leave a draining server comes before all waiting
    apps and is worth any moves, but no eviction and no downtime."""
    running = np.array([bool(app.running_on) for app in apps], dtype=np.bool_)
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
    if drains_first:
        prize = most * (1 + policy.move_cost + policy.gain_share)
        extra = np.full(len(apps), 2 * prize * len(leavers))
        downtime_costs += extra
        extra[leavers] = prize
        evict_costs += extra
    return StartPolicy(
        running=running,
        pinned=np.array(list(map(RULES.is_pinned, apps)), dtype=np.bool_),
        move_costs=policy.move_cost * profits,
        evict_costs=evict_costs,
        max_disrupted=min(policy.left, len(apps)),
        charge=policy.gain_share * policy.mean_profit,
        downtime_costs=downtime_costs,
        later_disrupted=min(policy.max_disrupted, len(apps)) * policy.may_stage,
        patient=frozenset(leavers),
    )


def unbeatable(fleet: Fleet, profits: NDArray[np.float64]) -> float:
    """A cost that no gain makes up for."""
    total = float(profits.sum()) + sum(fleet.markets.values()) + sum(fleet.overlaps.values())
    return 4 * total * (1 + fleet.policy.evict_cost) or 1.0
