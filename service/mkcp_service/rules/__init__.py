"""The rules of placement, one to a module. docs/architecture.md shows how to add one."""

from mkcp_service.rules.apart import Apart
from mkcp_service.rules.avoidance import Avoidance
from mkcp_service.rules.limits import Limits
from mkcp_service.rules.pins import Pins
from mkcp_service.rules.rule_set import RuleSet
from mkcp_service.rules.selector import Selector
from mkcp_service.rules.server_states import ServerStates
from mkcp_service.rules.taints import Taints

# A reason names the first rule that leaves no server. A check relies on those before it.
RULES = RuleSet(
    Selector(),
    ServerStates(),
    Taints(),
    Avoidance(),
    Apart(),
    Limits(),
    Pins(),
)
