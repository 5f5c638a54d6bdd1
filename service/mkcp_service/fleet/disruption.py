"""What a policy comes to for one fleet: its budget as a count, and its costs as numbers."""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping
from operator import attrgetter

import msgspec

from mkcp_service.fleet.model import App, Fleet, Policy, Server
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.replicas import REPLICAS
from mkcp_service.seats import by_seat

# The defaults, in multiples of `move_cost`. docs/performance.md has the curve that they come from.
MIN_GAIN_MULTIPLE, DOWNTIME_MULTIPLE = 12, 50


class PolicyInForce(Policy, frozen=True):
    """It keeps its meaning in a fleet that has lost apps or gained stand-ins. Not public."""

    max_disrupted: int = 0
    mean_profit: float = 0.0
    """Of the running apps."""
    means: dict[int, float] = msgspec.field(default_factory=dict)
    """The same by priority, as no amount of one makes up for another."""
    real_servers: Mapping[str, Server] | None = None
    """Where the fleet's own are a few of them, or stand in for them."""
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


def in_force(fleet: Fleet, running: Collection[App] | None = None) -> PolicyInForce:
    """`running` is `running_apps(fleet)`, from a caller that has it at hand."""
    if isinstance(policy := fleet.policy, PolicyInForce):
        return policy
    running = running_apps(fleet) if running is None else running
    fields = msgspec.structs.asdict(policy)
    copies = [by_seat(app.running_on).values() for app in filter(REPLICAS.of, running)]
    count = len(running) - len(copies) + sum(s in fleet.servers for own in copies for s in own)
    fields["max_disrupted"] = policy.budget(count)
    mean = math.fsum(map(attrgetter("profit"), running)) / max(1, len(running))
    means = dict.fromkeys(map(PRIORITY.of, running), mean)
    if len(means) > 1:
        profits = defaultdict[int, list[float]](list)
        for app in running:
            profits[PRIORITY.of(app)].append(app.profit)
        means = {priority: math.fsum(own) / len(own) for priority, own in profits.items()}
    return PolicyInForce(**fields, mean_profit=mean, means=means)


def disruption_budget(fleet: Fleet) -> int:
    """How many apps the next plan may disturb by choice."""
    return in_force(fleet).left


def running_apps(fleet: Fleet) -> list[App]:
    """The apps that run on a server of the fleet."""
    return [app for app in fleet.apps.values() if app.running_on and runs_in(fleet, app)]


def runs_in(fleet: Fleet, app: App) -> bool:
    for home in (app.running_on or {}).values():
        if (
            home in fleet.servers
            if type(home) is str
            else not fleet.servers.keys().isdisjoint(home)
        ):
            return True
    return False
