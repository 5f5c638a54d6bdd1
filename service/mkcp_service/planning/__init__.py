"""From a fleet to a checked plan. Importing this package does not load the engine."""

from mkcp_service.planning.check.validity import InvalidPlanError, check_plan
from mkcp_service.planning.forecast.forecasting import Forecast, encode_forecast, plan_forecast
from mkcp_service.planning.options import OnProgress, PlanOptions, Progress
from mkcp_service.planning.plan import (
    Plan,
    PlanStage,
    Reason,
    ReasonCode,
    Rejection,
    Step,
    Tier,
    encode_plan,
)
from mkcp_service.planning.planner import plan_fleet, warm_up
from mkcp_service.planning.reconciliation import reconcile
from mkcp_service.planning.reports import PlanDifference, Usage, plan_difference, usage
from mkcp_service.planning.steps.ordering import order_steps

__all__ = [
    "Forecast",
    "InvalidPlanError",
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
    "Tier",
    "Usage",
    "check_plan",
    "encode_forecast",
    "encode_plan",
    "order_steps",
    "plan_difference",
    "plan_fleet",
    "plan_forecast",
    "reconcile",
    "usage",
    "warm_up",
]
