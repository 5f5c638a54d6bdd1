"""The routes and the planner on a database, with no daemon and no broker around them."""

from mkcp_service.daemon.rounds import Planner
from mkcp_service.fleet import Policy
from mkcp_service.settings import Terms
from mkcp_service.store import lease
from mkcp_service.web.metrics import Metrics
from mkcp_service.web.reports import DaemonView
from mkcp_service.web.routes import Routes
from tests.support.store import apply, serve_settings


def routes_over(database, metrics=None, leads=True, warnings=list, terms=None):
    terms = terms or Terms(Policy())
    view = DaemonView(database, terms, lambda: {"lease": None}, lambda: leads, warnings)
    return Routes(view, metrics or Metrics())


def plan(database, *events):
    """Applies the events, and runs one round as a new leader would."""
    apply(database, *events)
    fence = lease.acquire(database, 60)
    result = Planner(database, serve_settings()).run_round(fence)
    lease.release(database, fence)
    return result
