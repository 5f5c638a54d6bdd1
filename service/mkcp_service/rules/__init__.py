"""The rules of placement, one to a module. docs/architecture.md shows how to add one."""

from mkcp_service.rules.apart import Apart
from mkcp_service.rules.avoidance import Avoidance
from mkcp_service.rules.limits import Limits
from mkcp_service.rules.max_per_server import MaxPerServer
from mkcp_service.rules.min_available import MinAvailable
from mkcp_service.rules.pins import Pins
from mkcp_service.rules.priority import Priority
from mkcp_service.rules.quotas import Quotas
from mkcp_service.rules.replicas import Replicas
from mkcp_service.rules.rule_set import RuleSet
from mkcp_service.rules.selector import Selector
from mkcp_service.rules.server_costs import ServerCosts
from mkcp_service.rules.server_states import ServerStates
from mkcp_service.rules.spread import Spread
from mkcp_service.rules.taints import Taints

# A reason names the first rule that leaves no server. A check relies on those before it.
RULES = RuleSet(
    Selector(),
    ServerStates(),
    Taints(),
    ServerCosts(),
    Spread(),
    Avoidance(),
    Apart(),
    Replicas(),
    MaxPerServer(),
    Limits(),
    Quotas(),
    Priority(),
    Pins(),
    MinAvailable(),
)
