"""The short cuts that large fleets of replicated apps rely on."""

import itertools
import random
from copy import deepcopy
from unittest.mock import patch

import numpy as np
import pytest

import mkcp_engine as engine
from benchmarks import rules
from benchmarks.fleets import make_fleet
from benchmarks.services import services_fleet
from mkcp_engine.bounds.pooled import pooled_bound
from mkcp_engine.problem.problem import Problem
from mkcp_engine.problem.residual import Residual
from mkcp_service.fleet import parse_fleet
from mkcp_service.planning import PlanOptions, plan_fleet
from mkcp_service.planning.explain import copies
from mkcp_service.planning.planner import PlannersView, assemble_plan, repair_fleet
from mkcp_service.planning.translate.engine_calls import repair_tables
from tests.unit.planning.builders import after

pytestmark = pytest.mark.usefixtures("warm_engine")


@pytest.mark.parametrize("seed", range(30))
def test_the_pooled_bound_is_true_even_where_a_groups_members_differ(seed):
    rng = np.random.default_rng(seed)
    group, least = np.array([-1, 0, 0, 0, 1, 1, -1, -1]), rng.integers(1, 3, 2)
    profits, weights = rng.integers(0, 20, 8), rng.integers(1, 9, 8) * (np.arange(8) > 0)
    room = engine.Knapsacks(weights, [size := int(rng.integers(6, 25))], needed=weights > 0)
    bundles = engine.Bundles(group, [0, 0], least)
    instance = engine.Instance(engine.Modular(profits), [room], bundles=bundles)

    def is_valid(chosen):
        counts = np.array([chosen[group == each].sum() for each in (0, 1)])
        is_whole = (counts >= least).all() if chosen[0] else not counts.any()
        return is_whole and weights @ chosen <= size

    choices = map(np.array, itertools.product((0, 1), repeat=8))
    best = max(profits @ chosen for chosen in choices if is_valid(chosen))
    assert pooled_bound(Residual.whole(Problem.of(instance.internal()))).bound >= best


def test_with_no_time_for_the_lp_copies_still_pay_for_their_other_region():
    fleet = parse_fleet(rules.with_replicas(make_fleet("mixed", 2_000), random.Random(0)))
    assert plan_fleet(fleet, PlanOptions(time_limit=0, threads=1)).gap < 0.02


def test_what_is_known_of_like_apps_changes_no_reason():
    new = parse_fleet(services_fleet(1_500))
    running = after(new, repair_fleet(new))
    del running.servers[next(iter(running.servers))]
    for fleet in (new, running):
        # One repair for both, as its asking profits depend on the clock.
        tables = (view := PlannersView(fleet)).tables
        result = repair_tables(tables, view.homes(), np.ones_like(tables.hostable))
        quick = assemble_plan(view, deepcopy(result))
        with patch.object(copies, "_MOST_KNOWN", 0):
            slow = assemble_plan(view, result)
        assert quick.rejected
        assert (quick.rejected, quick.short) == (slow.rejected, slow.short)
