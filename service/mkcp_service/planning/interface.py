"""The signatures of planning. Each moves to a module of its own with its body."""

from collections.abc import Iterable, Mapping
from decimal import Decimal
from typing import Any, NamedTuple

from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.planning.options import OnProgress, PlanOptions
from mkcp_service.planning.plan import Plan, Step


def plan_fleet(
    fleet: Fleet,
    options: PlanOptions | None = None,
    on_progress: OnProgress | None = None,
    warm_start: Any = None,
) -> Plan:
    """A checked plan, leading on from the apps' `running_on`. Pass `plan.warm_start` next time."""
    raise NotImplementedError


def warm_up() -> None:
    """Load the engine and compile its code."""
    raise NotImplementedError


def check_plan(fleet: Fleet, plan: Plan, withdrawn: Iterable[App] = ()) -> None:
    """Raise `InvalidPlanError` unless the plan is valid. `withdrawn` is as in `order_steps`."""
    raise NotImplementedError


def order_steps(
    fleet: Fleet, placements: Mapping[str, Placement], withdrawn: Iterable[App] = ()
) -> list[Step]:
    """Safe steps from the apps' `running_on` to `placements`.

    `withdrawn` are apps that left the fleet and still run. Only their `id` and `running_on` are
    read, and their stops come first: `order_steps(Fleet(fleet.servers), {}, withdrawn)` gives
    those stops alone, to put before a plan's own steps.
    """
    raise NotImplementedError


def reconcile(plan: Plan, solved_fleet: Fleet, current_fleet: Fleet) -> Plan:
    """A checked plan for `current_fleet`, with steps from its apps' `running_on`."""
    raise NotImplementedError


class Usage(NamedTuple):
    used: Decimal
    capacity: Decimal


def usage(fleet: Fleet, placements: Mapping[str, Placement]) -> dict[str, dict[str, Usage]]:
    """Region to resource to use and capacity. Draining servers add no capacity."""
    raise NotImplementedError


class PlanDifference(NamedTuple):
    profit: float
    placed: list[str]
    rejected: list[str]
    moved: dict[str, dict[str, tuple[str, str]]]
    """App to region to its server before and after."""


def plan_difference(before: Plan, after: Plan) -> PlanDifference:
    """The change in profit, and the apps that `after` newly places, drops and moves."""
    raise NotImplementedError
