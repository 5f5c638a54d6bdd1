"""Fills the room that the engine could not see, where it had to round the amounts."""

from collections.abc import Iterable

from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.planning.profit import Selection
from mkcp_service.planning.server_usage import empty_servers
from mkcp_service.rules import RULES
from mkcp_service.rules.parts import part_of
from mkcp_service.rules.server_costs import COST, servers_in_use

# Each search looks at every server. What is left waits for the next solve.
_MOST_SERVER_VISITS = 200_000


def fill_exactly(fleet: Fleet, placements: dict[str, Placement], apps: Iterable[App]) -> None:
    """Add to `placements` each of `apps` that fits and adds profit, running ones first.

    Apps with replicas are left as they are, and so are idle servers that cost money.
    """
    usage, selection = empty_servers(fleet.servers.values()), Selection(fleet, placements)
    for app_id, placement in placements.items():
        for region, server in placement.items():
            usage[server].add(fleet.apps[app_id], region)

    used = servers_in_use(placements)
    servers = [each for each in fleet.servers.values() if each.id in used or not COST.of(each)]

    def host(app: App, region: str) -> str | None:
        home = fleet.servers.get((app.running_on or {}).get(region, ""))
        choices = [home, *servers] if home and (home.id in used or not COST.of(home)) else servers
        if len(app.demand) > 1 and home and RULES.may_host(home, app, region):
            choices = choices[
                : choices[:1] == [home]
            ]  # moving it here would be by choice, and need budget
        usable = (server.id for server in choices if RULES.may_host(server, app, region))
        return next((name for name in usable if usage[name].fits(app, region)), None)

    waiting = [app for app in apps if app.id not in placements and not part_of(app)]
    waiting.sort(key=lambda app: (not app.running_on, not RULES.is_pinned(app), -app.profit))
    for app in waiting[: max(16, _MOST_SERVER_VISITS // len(fleet.servers))]:
        gain = selection.gain(app)
        if (gain > 0 or (app.running_on and gain == 0)) and not selection.full_rows(app):
            found = {region: name for region in app.demand if (name := host(app, region))}
            if len(found) == len(app.demand):
                placements[app.id] = found
                selection.add(app)
                for region, name in found.items():
                    usage[name].add(app, region)
