"""What a policy comes to for one fleet: its budget as a count, and its costs as numbers."""

import math

import msgspec

from mkcp_service.fleet.model import App, Fleet, Policy

# The defaults, in multiples of `move_cost`. docs/performance.md has the curve that they come from.
MIN_GAIN_MULTIPLE, DOWNTIME_MULTIPLE = 12, 50


class PolicyInForce(Policy, frozen=True):
    """It keeps its meaning in a fleet that has lost apps or gained stand-ins. Not public."""

    max_disrupted: int = 0
    mean_profit: float = 0.0
    """Of the running apps."""
    window: float = 0.0
    spent: int = 0
    """By earlier plans in the window."""
    may_stage: bool = True
    """Whether a plan may begin a change that later ones must finish."""
    has_open_steps: bool = False

    @property
    def left(self) -> int:
        return max(0, self.max_disrupted - self.spent)

    @property
    def gain_share(self) -> float:
        return MIN_GAIN_MULTIPLE * self.move_cost if self.min_gain is None else self.min_gain

    @property
    def downtime_share(self) -> float:
        share = self.downtime_cost
        return DOWNTIME_MULTIPLE * self.move_cost if share is None else share


def in_force(fleet: Fleet) -> PolicyInForce:
    if isinstance(policy := fleet.policy, PolicyInForce):
        return policy
    profits = [app.profit for app in running_apps(fleet)]
    fields = msgspec.structs.asdict(policy)
    fields["max_disrupted"] = policy.budget(len(profits))
    return PolicyInForce(**fields, mean_profit=math.fsum(profits) / max(1, len(profits)))


def disruption_budget(fleet: Fleet) -> int:
    """How many apps the next plan may disturb by choice."""
    return in_force(fleet).left


def running_apps(fleet: Fleet) -> list[App]:
    """The apps that run on a server of the fleet."""
    absent = fleet.servers.keys().isdisjoint
    return [
        app for app in fleet.apps.values() if app.running_on and not absent(app.running_on.values())
    ]
