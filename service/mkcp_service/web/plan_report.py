"""One plan as a page that needs nothing else: the fleet page's parts, with their data inside."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import msgspec

from mkcp_service.fleet import App, Fleet, Placement, Server, collector_paused
from mkcp_service.planning import Plan
from mkcp_service.rules.server_costs import cost_of, has_costs
from mkcp_service.seats import by_seat, region_of
from mkcp_service.web.page import report_page

Record = dict[str, Any]

MOST_LISTED = 50_000  # apps, steps and servers, each: a browser must be able to open it
_TENTHS = 10


@collector_paused()
def plan_report(fleet: Fleet, plan: Plan) -> bytes:
    running = {app.id: app.running_on for app in fleet.apps.values() if app.running_on}
    before, after = _loads(fleet, running), _loads(fleet, plan.placements)
    touched = {step.app for step in plan.steps}
    troubled = plan.rejected.keys() | plan.short.keys() | plan.blocked.keys()
    apps = sorted(fleet.apps, key=lambda name: (name not in troubled, name not in touched))
    servers = sorted(fleet.servers, key=lambda name: before[name] == after[name])
    emptied = [name for name in fleet.servers if before[name]["apps"] and not after[name]["apps"]]
    stops = sum(step.action == "stop" for step in plan.steps)
    codes = (code for own in plan.rejected.values() for code in {r.code for r in own.reasons})
    figures = {
        **{name: getattr(plan, name) for name in ("profit", "upper_bound", "gap", "held_back")},
        **{name: getattr(plan, name) for name in ("server_cost", "server_cost_bound", "tiers")},
        **{name: len(getattr(plan, name)) for name in ("rejected", "blocked", "short")},
        "placed": len(plan.placements),
        "servers": len(fleet.servers),
        "idle_servers": sum(not load["apps"] for load in after.values()),
        "rejected_by_reason": Counter(codes),
        "starts": len(plan.steps) - stops,
        "stops": stops,
        "moves": sum(
            _has_moved(running[n], plan.placements.get(n)) for n in touched & running.keys()
        ),
        "evictions": len(running.keys() & plan.rejected.keys()),
        "warnings": plan.warnings,
    }
    in_use = [name for name, load in before.items() if load["apps"]]
    data = {
        "version": version("mkcp"),
        "plan": figures,
        "before": {
            "servers": len(in_use),
            "server_cost": cost_of(fleet, in_use) if has_costs(fleet) else None,
        },
        "emptied": [{"id": n, "cost": cost_of(fleet, [n])} for n in emptied[:MOST_LISTED]],
        "regions": _regions(after, plan),
        "servers": [after[name] | {"before": before[name]} for name in servers[:MOST_LISTED]],
        "apps": [_app(fleet.apps[name], plan) for name in apps[:MOST_LISTED]],
        "steps": plan.steps[:MOST_LISTED],
    }
    return report_page(msgspec.json.encode(data))


def _has_moved(old: Placement, new: Placement | None) -> bool:
    seats = by_seat(new)
    return any(seats.get(seat, server) != server for seat, server in by_seat(old).items())


def _loads(fleet: Fleet, placements: Mapping[str, Placement]) -> dict[str, Record]:
    """As `/api/servers` has them."""
    loads = {server.id: _empty(server) for server in fleet.servers.values()}
    for name, placement in placements.items():
        demand = fleet.apps[name].demand
        for seat, server in by_seat(placement).items():
            if load := loads.get(server):
                load["apps"] += 1
                for resource, amount in demand.get(region_of(seat), {}).items():
                    if resource in load["resources"]:
                        load["resources"][resource]["used"] += float(amount)
    return loads


def _empty(server: Server) -> Record:
    resources = {n: {"used": 0.0, "capacity": float(a)} for n, a in server.capacity.items() if a}
    return {
        "id": server.id,
        "region": server.region,
        "state": server.state,
        "apps": 0,
        "resources": resources,
    }


def _regions(after: dict[str, Record], plan: Plan) -> list[Record]:
    """As `/api/regions` has them."""
    by_region: dict[str, list[Record]] = defaultdict(list)
    for load in after.values():
        by_region[load["region"]].append(load)
    return [
        _region(name, own, plan.prices.get(name, {})) for name, own in sorted(by_region.items())
    ]


def _region(name: str, loads: list[Record], prices: Mapping[str, float]) -> Record:
    resources: dict[str, Record] = {}
    fullness = [0] * _TENTHS
    for load in loads:
        shares = [own["used"] / own["capacity"] for own in load["resources"].values()]
        fullness[min(int(_TENTHS * max(shares, default=0)), _TENTHS - 1)] += 1
        for resource, own in load["resources"].items():
            start = {"used": 0.0, "capacity": 0.0, "price": prices.get(resource, 0.0)}
            total = resources.setdefault(resource, start)
            total["used"] += own["used"]
            total["capacity"] += own["capacity"]
    states = Counter(load["state"] for load in loads)
    return {"region": name, "resources": resources, "servers": states, "fullness": fullness}


def _app(app: App, plan: Plan) -> Record:
    """As `/api/app` has it."""
    why, short = plan.rejected.get(app.id) or plan.blocked.get(app.id), plan.short.get(app.id)
    return {
        "app": app.id,
        "status": "rejected" if app.id in plan.rejected else "placed",
        "request": app,
        "servers": plan.placements.get(app.id),
        "reasons": why.reasons if why else [],
        "asking_profit": why and why.asking_profit,
        "short": short.reasons if short else [],
    }
