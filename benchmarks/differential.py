"""Holds the planner's promises against brute force, on seeded tiny fleets that are running.

Each fleet is planned, and each plan fed back, until there are no steps. Then one asking profit
is tried: paid plus 1%, and at half.
"""

import argparse
import random
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import combinations

from msgspec.structs import replace

from benchmarks.tiny.brute_force import (
    BruteForce,
    Placements,
    charge,
    fewest_chosen,
    holds,
    is_troubled,
    may_use,
    mean_running_profit,
    net_value,
    within_limits,
)
from benchmarks.tiny.fleets import PADDINGS, Document, padded, tiny_fleet
from mkcp_service.fleet import Fleet, parse_fleet
from mkcp_service.planning import Plan, PlanOptions, plan_fleet

_MOST_PLANS = 16
_THOROUGH = PlanOptions(iterations=20_000)
_HURRIED = PlanOptions(time_limit=0)  # no LP and no annealing, and the promises still hold


def carried_out(fleet: Fleet, plan: Plan) -> Fleet:
    apps = {n: replace(a, running_on=plan.placements.get(n)) for n, a in fleet.apps.items()}
    return replace(fleet, apps=apps)


def until_rest(
    fleet: Fleet, options: PlanOptions, later: PlanOptions | None = None
) -> list[tuple[Fleet, Plan]]:
    """Each fleet with its plan. The last plan has no steps, unless the fleet does not rest."""
    history = [(fleet, plan_fleet(fleet, options))]
    while history[-1][1].steps and len(history) < _MOST_PLANS:
        fleet = carried_out(*history[-1])
        history.append((fleet, plan_fleet(fleet, later or options)))
    return history


def examine(
    seed: int, padding: str | None = None, maker: Callable[[int], Document] = tiny_fleet
) -> Counter[str]:
    """Counts each broken promise, and each ask that was tried, won and won at half."""
    document = maker(seed)
    names = [app["id"] for app in document["apps"]]
    servers = [server["id"] for server in document["servers"]]
    whole = parse_fleet(padded(document, padding, 600) if padding else document)
    later = _THOROUGH if padding else _HURRIED
    history = until_rest(whole, _THOROUGH, later)
    counts = Counter(plans=len(history))
    if history[-1][1].steps:
        counts["broken: never rests"] += 1
    small = [
        (
            _part(fleet, names, servers),
            {name: plan.placements[name] for name in names if name in plan.placements},
            plan,
        )
        for fleet, plan in history
    ]
    is_exact = padding != "beside"
    for fleet, placements, plan in small:
        counts.update(f"broken: {fault}" for fault in _faults(fleet, placements, plan, is_exact))
    if is_exact and not _ends_well([(fleet, placements) for fleet, placements, _ in small]):
        counts["broken: one plan within the budget would have earned more"] += 1
    first = history[0][1].rejected
    if asks := [(n, ask) for n in names if n in first and (ask := first[n].asking_profit)]:
        name, ask = random.Random(seed).choice(asks)
        counts["asks"] += 1
        counts["asks that win when paid"] += _wins(whole, name, ask * 1.01, later)
        counts["asks that win at half"] += _wins(whole, name, ask / 2, later)
    return counts


def _part(fleet: Fleet, names: list[str], servers: list[str]) -> Fleet:
    """Without the padding, but with the same charge for a disturbance."""
    apps = {name: fleet.apps[name] for name in names}
    part = replace(fleet, apps=apps, servers={name: fleet.servers[name] for name in servers})
    if len(apps) < len(fleet.apps):
        min_gain = charge(fleet) / (mean_running_profit(part) or 1)
        part.policy = replace(fleet.policy, min_gain=min_gain)
    return part


def _wins(fleet: Fleet, name: str, profit: float, options: PlanOptions) -> bool:
    apps = fleet.apps | {name: replace(fleet.apps[name], profit=profit)}
    return name in until_rest(replace(fleet, apps=apps), options)[-1][1].placements


def _pins(fleet: Fleet, placements: Placements) -> Placements:
    apps = fleet.apps
    return {n: where for n, where in placements.items() if apps[n].pinned and apps[n].running_on}


def _budget(fleet: Fleet) -> int:
    homes = (app.running_on or {} for app in fleet.apps.values())
    return fleet.policy.budget(sum(any(s in fleet.servers for s in h.values()) for h in homes))


def _noise(fleet: Fleet) -> float:
    """The planner's tie-break, and the error of its floating-point sums."""
    profits = [app.profit for app in fleet.apps.values() if app.profit]
    return 1e-6 * min(profits, default=1) + 1e-14 * sum(profits)


def _faults(fleet: Fleet, placements: Placements, plan: Plan, is_exact: bool) -> Iterator[str]:
    profit = sum(fleet.apps[name].profit for name in placements)
    room_above = plan.upper_bound - plan.profit + 1e-12 * plan.upper_bound
    if plan.refuted_bounds or BruteForce(fleet).best_profit() - profit > room_above:
        yield "false bound"
    if (chosen := fewest_chosen(fleet, placements)) > _budget(fleet):
        yield "budget"
    pins = _pins(fleet, placements)
    yield from _pin_faults(fleet, pins)
    net, noise = net_value(fleet, placements, chosen), _noise(fleet)
    if is_exact and _budget(fleet) and not plan.held_back:
        best = max(BruteForce(fleet, pins).nets().values())
        if best > net + noise:
            yield "a gain is neither taken nor held back"
    deferred = [
        name
        for name, rejection in plan.rejected.items()
        if any(reason.code == "disruption_budget" for reason in rejection.reasons)
    ]
    if plan.held_back or deferred:
        homes = {
            n: {r: s for r, s in w.items() if (fleet.apps[n].running_on or {}).get(r) == s}
            for n, w in pins.items()
        }
        net = net_value(fleet, placements, max(chosen, plan.disrupted))
        # Apps of no profit are worth keeping too, which shows only as a tie.
        better = [
            names
            for names, value in BruteForce(fleet, homes).nets(None, not is_troubled(fleet)).items()
            if value >= net - noise and (value > net or names != placements.keys())
        ]
        if not better:
            yield "held back, though more budget would not help"
        if not all(any(name in names for names in better) for name in deferred):
            yield "the budget is blamed for an app that no budget would place"
    for name in plan.rejected.keys() & fleet.apps.keys():
        is_staged = plan.held_back and bool(plan.steps)
        if (
            fleet.apps[name].running_on
            and not is_staged
            and _could_be_kept(fleet, placements, name)
        ):
            yield "a running app is stopped, though there is room for it"


def _pin_faults(fleet: Fleet, pins: Placements) -> Iterator[str]:
    for name, app in fleet.apps.items():
        if not (app.pinned and app.running_on):
            continue
        if name not in pins and _beside(fleet, pins, name) is not None:
            yield "a pinned app is stopped, though it fits beside the others"
        for region, home in app.running_on.items() if name in pins else ():
            server = fleet.servers.get(home)
            others = [fleet.apps[n] for n, where in pins.items() if where.get(region) == home]
            if (
                server
                and app not in others
                and may_use(app, server)
                and holds(server, [*others, app])
            ):
                yield "a pinned app is moved, though it fits where it ran"


def _beside(fleet: Fleet, placements: Placements, name: str) -> dict[str, str] | None:
    """Servers on which the app fits beside the placed ones, its own if possible."""
    app, found = fleet.apps[name], {}
    for server in fleet.servers.values():
        tenants = [fleet.apps[n] for n, w in placements.items() if server.id in w.values()]
        is_taken = server.region in found and found[server.region] == (app.running_on or {}).get(
            server.region
        )
        if not is_taken and may_use(app, server) and holds(server, [*tenants, app]):
            found[server.region] = server.id
    is_allowed = within_limits(fleet, frozenset([*placements, name]))
    return found if is_allowed and len(found) == len(app.demand) else None


def _could_be_kept(fleet: Fleet, placements: Placements, name: str) -> bool:
    if (found := _beside(fleet, placements, name)) is None:
        return False
    kept = {**placements, name: found}
    is_chosen = len(found) > 1 and found != fleet.apps[name].running_on  # and may need budget
    return not is_chosen and net_value(fleet, kept) >= net_value(fleet, placements)


def _ends_well(history: list[tuple[Fleet, Placements]]) -> bool:
    """All the plans together earn what the best single one within the budget would."""
    fleet, first = history[0]
    profits = [sum(fleet.apps[name].profit for name in each) for _, each in history]
    costs = sum(profits) - sum(net_value(*each, fewest_chosen(*each)) for each in history)
    brute = BruteForce(fleet, _pins(fleet, first))
    running = [name for name, app in fleet.apps.items() if app.running_on]
    choices = combinations(running, min(len(running), _budget(fleet)))
    nets = [net for names in choices for net in brute.nets(frozenset(names)).values()]
    return not nets or profits[-1] - costs >= max(nets) - _noise(fleet)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=20_000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--padding", choices=PADDINGS, help="hide each among 600 other apps")
    args = parser.parse_args()
    totals = Counter(fleets=args.fleets)
    for seed in range(args.first_seed, args.first_seed + args.fleets):
        totals += (counts := examine(seed, args.padding))
        notes = [name for name in counts if name.startswith("broken")]
        notes += ["an ask lost"] * (counts["asks"] > counts["asks that win when paid"])
        notes += ["an ask won at half"] * counts["asks that win at half"]
        if notes:
            print(f"seed {seed}: {'; '.join(notes)}", flush=True)
    for name, count in sorted(totals.items()):
        share = f" ({count / totals['asks']:.2%})" if name.startswith("asks that") else ""
        print(f"{name}: {count:,}{share}")
    sys.exit(any(name.startswith("broken") for name in totals))


if __name__ == "__main__":
    main()
