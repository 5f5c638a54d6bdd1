"""Meta's Rebalancer on one region. A stand-alone script: `child.py` says how it is run.

Rebalancer assigns every object, so rejected apps go to a container without limits, and the goal
is to leave the least profit there. The task may list the servers that are `barred` to each app.
"""

import json
import math
import sys
import time
from pathlib import Path
from typing import Any

import rebalancer

_REJECTED = "-1"  # containers and objects are named by their numbers in the plan

# The cheapest first: it turns to a later type only when the earlier ones find nothing.
_MOVE_TYPES = [
    {"singleMoveTypeSpec": {}},
    {"swapMoveTypeSpec": {}},
    {"singleChainMoveTypeSpec": {}},
    {"tripleLoopMoveTypeSpec": {}},
]


def solve(task: dict[str, Any]) -> dict[str, Any]:
    (region,), (start,) = task["regions"], task["start"]
    assignment: dict[str, list[str]] = {str(n): [] for n in range(-1, len(region["capacities"]))}
    for app, server in enumerate(start):
        assignment[str(server)].append(str(app))

    solver = rebalancer.ProblemSolver(service_name="mkcp", service_scope="benchmark")
    solver.set_object_name("app").set_container_name("server").set_assignment(assignment)
    for column in range(len(region["demands"][0])):
        name = f"resource-{column}"
        solver.add_object_dimension(name, _by_number([row[column] for row in region["demands"]]))
        limits = _by_number([row[column] for row in region["capacities"]])
        solver.add_container_dimension(name, limits)
        capacity = {
            "name": name,
            "scope": "server",
            "dimension": name,
            "filter": {"itemsBlacklist": [_REJECTED]},
        }
        solver.add_constraint({"capacitySpec": capacity})  # hard, as the start meets it
    barred = [
        {"object": str(app), "scopeItems": list(map(str, servers))}
        for app, servers in enumerate(task.get("barred", ()))
        if servers
    ]
    if barred:
        avoidance = {"name": "selectors", "scope": "server", "assignments": barred}
        solver.add_constraint({"avoidAssignmentsSpec": avoidance})
    solver.add_object_dimension("profit", _by_number(task["profits"]))
    solver.add_goal(
        {"toFreeSpec": {"name": "lost", "containers": [_REJECTED], "dimension": "profit"}}
    )
    search = {"moveTypeList": _MOVE_TYPES, "solveTime": math.ceil(task["seconds"])}
    solver.add_solver({"localSearchSolverSpec": search})

    started = time.monotonic()
    found = solver.solve()["assignment"]
    return {
        "plan": [[int(found[str(app)]) for app in range(len(start))]],
        "seconds": time.monotonic() - started,
        "version": rebalancer.__version__,
    }


def _by_number(values: list[float]) -> dict[str, float]:
    return {str(number): float(value) for number, value in enumerate(values)}


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(solve(json.loads(Path(sys.argv[1]).read_text()))))
