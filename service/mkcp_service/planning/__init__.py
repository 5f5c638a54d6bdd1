"""From a fleet to a checked plan. Importing this package does not load the engine."""

from mkcp_service.planning.interface import (
    PlanDifference,
    Usage,
    check_plan,
    order_steps,
    plan_difference,
    plan_fleet,
    reconcile,
    usage,
    warm_up,
)
from mkcp_service.planning.options import OnProgress, PlanOptions, Progress
from mkcp_service.planning.plan import (
    Plan,
    PlanStage,
    Reason,
    ReasonCode,
    Rejection,
    Step,
    encode_plan,
)

__all__ = [
    "OnProgress",
    "Plan",
    "PlanDifference",
    "PlanOptions",
    "PlanStage",
    "Progress",
    "Reason",
    "ReasonCode",
    "Rejection",
    "Step",
    "Usage",
    "check_plan",
    "encode_plan",
    "order_steps",
    "plan_difference",
    "plan_fleet",
    "reconcile",
    "usage",
    "warm_up",
]
