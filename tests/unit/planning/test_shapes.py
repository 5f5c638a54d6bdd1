"""Node pools, named hosts, many regions and many resources."""

import random

import numpy as np
import pytest

from benchmarks import shapes
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet
from mkcp_service.planning.translate import columns
from mkcp_service.planning.translate.eligibility import KindTable
from mkcp_service.planning.translate.tables import FleetTables
from mkcp_service.rules.base import Admission
from tests.unit.planning.builders import after, app, best_profit, codes, fleet_of, planned, server


def solved(fleet, **options):
    return plan_fleet(fleet, PlanOptions(**{"iterations": 150_000, "gap": 0.01} | options))


@pytest.mark.parametrize("shape", [*shapes.SHAPES, "vector"])
def test_each_shape_ends_near_its_bound_on_any_number_of_threads(shape):
    fleet = parse_fleet(shapes.make_shape(shape, 3_000 if shape != "vector" else 1_000))
    one, three = (solved(fleet, threads=count) for count in (1, 3))
    assert one.gap < 0.03
    assert one.placements == three.placements


def test_a_running_fleet_of_pools_is_drained_within_its_pools():
    document = shapes.make_shape("pools", 2_000)
    running = after(fleet := parse_fleet(document), solved(fleet))
    document["servers"][0]["state"] = "draining"
    running.servers = parse_fleet(document).servers
    plan = solved(running)
    assert "server-0" not in {own["us"] for own in plan.placements.values()}
    assert any(step.action == "start" for step in plan.steps)
    assert plan.gap < 0.03


def test_with_no_time_a_large_fleet_still_gets_a_whole_greedy_pass():
    fleet = parse_fleet(shapes.make_shape("mixed", 30_000))
    assert planned(fleet, time_limit=0).gap < 0.02


@pytest.mark.parametrize("seed", range(3))
def test_each_named_host_gets_its_optimum_with_a_proof(seed):
    rng, parts = random.Random(seed), []
    for host in range(20):
        size = lambda most: {name: rng.randint(1, most) for name in ("cpu", "memory")}  # noqa: E731
        own = [
            app(f"a{host}-{n}", rng.randint(1, 9), size(3), selector={"host": host})
            for n in range(7)
        ]
        parts.append(([server(f"us-{host}", size(9), labels={"host": host})], own))
    plan = solved(fleet_of(*([each for part in parts for each in part[n]] for n in (0, 1))), gap=0)
    assert plan.profit == plan.upper_bound == sum(best_profit(fleet_of(*part)) for part in parts)


def with_devices(seed, padding=0):
    rng, names = random.Random(seed), [f"device{n}" for n in range(5)]
    servers = [
        server(f"us-{n}", {"cpu": 4, **{name: rng.randint(0, 2) for name in rng.sample(names, 2)}})
        for n in range(3)
    ]
    apps = [
        app(
            f"a{n}",
            rng.randint(1, 9),
            {"cpu": 1, **dict.fromkeys(rng.sample(names, rng.randint(0, 2)), 1)},
        )
        for n in range(7)
    ]
    servers += [server(f"us-pad{n}", {f"pad{n}": 5}) for n in range(padding)]
    apps += [app(f"pad{n}", 1, {f"pad{n % padding}": 1}) for n in range(6 * padding)]
    return fleet_of(servers, apps)


@pytest.mark.parametrize("seed", range(6))
def test_resources_that_share_a_column_match_brute_force(seed, monkeypatch):
    fleet, apart = with_devices(seed), planned(with_devices(seed))
    monkeypatch.setattr(columns, "_FEW", 0)
    plan = planned(fleet)
    assert plan.profit == plan.upper_bound == best_profit(fleet)
    for name in plan.rejected.keys() & apart.rejected.keys():
        assert codes(plan, name) == codes(apart, name)


def test_many_resources_take_few_columns():
    fleet = with_devices(0, padding=400)
    assert len(FleetTables(fleet).regions["us"].resources) <= 6
    assert solved(fleet, gap=0).profit == best_profit(with_devices(0)) + 5 * 400


@pytest.mark.parametrize("seed", range(10))
def test_two_sparse_tables_join_as_dense_ones_would(seed):
    rng = np.random.default_rng(seed)

    def table():
        allowed, apps, servers = rng.random((5, 4)) < 0.5, rng.integers(0, 5, 30), np.arange(12) % 4
        rows = [np.flatnonzero(row).tolist() for row in allowed]
        own = KindTable.of(Admission(apps.tolist(), rng.permutation(servers).tolist(), rows, True))
        return own, allowed[np.ix_(apps, own.server_kinds)]

    (one, dense), (other, also) = table(), table()
    both = one & other
    assert (np.array([both.servers_of(kind) for kind in both.app_kinds]) == dense & also).all()


def test_the_rivals_know_the_rules(capsys):
    shapes.main(
        ["rivals", "--apps", "150", "--shapes", "apart", "devices", "--cp-sat-seconds", "0.3"]
    )
    rows = [line.split("|")[2:-1] for line in capsys.readouterr().out.splitlines()[2:4]]
    assert all(50 < float(cell.strip(" %")) <= 100 for row in rows for cell in row)
