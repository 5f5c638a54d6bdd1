"""Forecasts over a day, beside planning each period as it comes, and beside CP-SAT.

`python -m benchmarks.forecasts [--apps 5000] [--periods 24] [--cp-sat-seconds 0]`
"""

import argparse
import math
import random
import time
from collections import defaultdict
from collections.abc import Sequence

from ortools.sat.python import cp_model

from benchmarks.fleets import FleetMaker, Record
from benchmarks.report import NOT_MEASURED, hardware, table
from benchmarks.rivals.cp_sat import WORKERS
from mkcp_service.fleet import Fleet, parse_fleet
from mkcp_service.planning import PlanOptions, plan_forecast, warm_up

_LOAD = 1.7  # with every app present
_DRAINED_SHARE = 0.15


def day(apps: int, periods: int, policy: Record, seed: int = 0) -> list[Fleet]:
    """Half of the apps are always there. The others come for some hours around midday, and pay
    more. In the evening a part of the servers is drained, for an eighth of the day."""
    rng, whole = random.Random(seed), FleetMaker("mixed", seed).fleet(apps, _LOAD)
    hours = {}
    for app in whole["apps"]:
        is_steady, middle, length = rng.random() < 0.5, rng.gauss(0.5, 0.08), rng.uniform(0.1, 0.5)
        hours[app["id"]] = (0, 1) if is_steady else (middle - length / 2, middle + length / 2)
        app["profit"] = round(app["profit"] * rng.uniform(0.6, 1.4) * (1 if is_steady else 1.6), 2)
    drained = {each["id"] for each in whole["servers"] if rng.random() < _DRAINED_SHARE}
    fleets = []
    for moment in ((number + 0.5) / periods for number in range(periods)):
        present = [a for a in whole["apps"] if hours[a["id"]][0] <= moment <= hours[a["id"]][1]]
        state = {"state": "draining"} if 0.625 <= moment < 0.75 else {}
        servers = [each | state if each["id"] in drained else each for each in whole["servers"]]
        fleets.append(parse_fleet({"servers": servers, "apps": present, "policy": policy}))
    return fleets


def cp_sat(fleets: Sequence[Fleet], seconds: float) -> float | None:
    """The value that it finds. Its moves are free, and it has no budget."""
    model, terms, before = cp_model.CpModel(), [], dict[str, cp_model.IntVar]()
    for fleet in fleets:
        placed, loads = {name: model.new_bool_var("") for name in fleet.apps}, defaultdict(list)
        servers = [server for server in fleet.servers.values() if server.state == "active"]
        for name, app in fleet.apps.items():
            terms.append(round(100 * app.profit) * placed[name])
            if name in before:
                model.add((evicted := model.new_bool_var("")) >= before[name] - placed[name])
                terms.append(-round(100 * app.profit * fleet.policy.evict_cost) * evicted)
            for region, demand in app.demand.items():
                hosts = {s.id: model.new_bool_var("") for s in servers if s.region == region}
                model.add(sum(hosts.values()) == placed[name])
                for host, is_on in hosts.items():
                    loads[host].append(int(1000 * demand["cpu"]) * is_on)
        for server in servers:
            model.add(sum(loads[server.id]) <= int(1000 * server.capacity["cpu"]))
        before = placed
    model.maximize(sum(terms))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = WORKERS, seconds
    is_solved = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver.objective_value / 100 if is_solved else None


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--apps", type=int, default=5_000)
    parser.add_argument("--periods", type=int, default=24)
    parser.add_argument("--time-limit", type=float, default=60)
    parser.add_argument("--evict-cost", type=float, default=3, help="in periods' profits")
    parser.add_argument("--cp-sat-seconds", type=float, default=0, help="moves are then free")
    args = parser.parse_args(arguments)
    policy = {"evict_cost": args.evict_cost}
    policy |= {"move_cost": 0, "max_disrupted": "100%"} if args.cp_sat_seconds else {}
    fleets = day(args.apps, args.periods, policy)
    warm_up()
    began = time.monotonic()
    found = plan_forecast(fleets, PlanOptions(time_limit=args.time_limit))
    seconds = time.monotonic() - began
    rival = cp_sat(fleets, args.cp_sat_seconds) if args.cp_sat_seconds else None
    shares = [
        NOT_MEASURED if v is None else f"{v / found.upper_bound:.2%}"
        for v in (found.myopic_value, rival, found.value)
    ]
    row = [f"{args.apps:,}", str(args.periods), *shares, f"{seconds:.1f} s"]
    print(
        table(["Apps", "Periods", "As it comes", "CP-SAT", "Forecast", "Time"], [row]),
        hardware(),
        sep="\n\n",
    )
    if (rival or -math.inf) > found.upper_bound * (1 + 1e-6):
        raise SystemExit("CP-SAT earns more than the bound")


if __name__ == "__main__":
    main()
