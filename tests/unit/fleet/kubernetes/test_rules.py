"""Kubernetes' rules, as the planner's."""

import pytest

from tests.unit.fleet.kubernetes.builders import (
    HOST,
    REQUIRED,
    ZONE,
    app_of,
    avoiding,
    imported,
    node,
    of,
    pinned,
    pod,
    thing,
    workload,
)
from tests.unit.planning.builders import planned

ZONED = [node(f"{z}{n}", labels={ZONE: z, "generation": str(n)}) for z in "abc" for n in (1, 2)]


def hosts_for(nodes, **spec):
    """Each node holds one copy."""
    plan = planned(imported(*nodes, workload("x", len(nodes), "8", **spec))[0])
    return {step.server for step in plan.steps}


def term(*expressions, field="matchExpressions"):
    return {field: [{"key": k, "operator": op, "values": values} for k, op, *values in expressions]}


@pytest.mark.parametrize(
    ("labels", "terms", "hosts"),
    [
        ({ZONE: "a"}, None, "a1 a2"),
        ({"generation": "1"}, [term((ZONE, "In", "a", "b"))], "a1 b1"),
        ({}, [term((ZONE, "NotIn", "a", "b"), ("generation", "Gt", "1"))], "c2"),
        ({}, [term((ZONE, "In", "a")), term(("generation", "Lt", "2")), {}], "a1 a2 b1 c1"),
        (
            {},
            [term((ZONE, "Exists"), ("spot", "DoesNotExist"), (ZONE, "NotIn", "a"))],
            "b1 b2 c1 c2",
        ),
        ({}, [term(("metadata.name", "In", "b2"), field="matchFields")], "b2"),
        ({}, [{}], ""),
    ],
)
def test_node_selectors_and_affinity(labels, terms, hosts):
    affinity = terms and {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": terms}}}
    assert hosts_for(ZONED, nodeSelector=labels, affinity=affinity) == set(hosts.split())


@pytest.mark.parametrize(
    ("toleration", "hosts"),
    [
        ({"key": "other", "operator": "Exists"}, "soft"),
        ({"key": "k", "value": "1"}, "soft one"),
        ({"key": "k", "operator": "Exists"}, "soft one two"),
        ({"key": "k", "operator": "Exists", "effect": "NoExecute"}, "soft two"),
        ({"key": "k", "operator": "Gt", "value": "1"}, "soft two"),
        ({"operator": "Exists"}, "soft one two"),
    ],
)
def test_taints_and_states(toleration, hosts):
    effects = {
        "one": ("1", "NoSchedule"),
        "two": ("2", "NoExecute"),
        "soft": ("", "PreferNoSchedule"),
    }
    nodes = [
        node(n, taints=[{"key": "k", "value": v, "effect": e}]) for n, (v, e) in effects.items()
    ]
    nodes += [node("cordoned", unschedulable=True), node("lost", ready="Unknown")]
    assert hosts_for(nodes, tolerations=[toleration]) == set(hosts.split())


def test_anti_affinity_by_host_holds_from_either_side():
    guard = pod("guard", "a1", affinity=avoiding("web"))
    own = workload("own", 3, affinity=avoiding("own"))
    fleet, summary = imported(*ZONED[:2], guard, workload("web", 1), own)
    plan = planned(fleet)
    assert plan.placements["default/deployment/web"] == {"prod": ["a2"]}
    assert sorted(filter(None, plan.placements["default/deployment/own"]["prod"])) == ["a1", "a2"]
    assert "2 pods: anti-affinity keeps all the pods that it involves apart" in summary


@pytest.mark.parametrize(
    ("fields", "is_named"),
    [
        ({}, False),
        ({"namespaces": ["far"]}, True),
        ({"namespaceSelector": {}}, True),
        ({"namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": "x"}}}, False),
    ],
)
def test_anti_affinity_looks_in_its_namespaces(fields, is_named):
    far = pod("web", "a2", metadata={"namespace": "far"})
    fleet, _ = imported(*ZONED, far, pod("guard", "a1", affinity=avoiding("web", **fields)))
    assert bool(app_of(fleet, "web").apart) == is_named


@pytest.mark.parametrize(
    "affinity", [avoiding("web"), avoiding("web", ZONE), avoiding("web", kind="podAffinity")]
)
def test_a_rule_between_pods_that_cannot_be_expressed_holds_both_sides(affinity):
    pods = pod("guard", "a1", affinity=affinity), pod("web-1", "b1"), pod("web-2", "b1")
    fleet, _ = imported(*ZONED, *pods, pod("other", "c1"))
    assert pinned(fleet) == {"guard", "web-1", "web-2"}
    assert planned(fleet).steps == []


def test_anti_affinity_by_zone_is_a_spread():
    hosts = hosts_for(ZONED, affinity=avoiding("x", ZONE))
    assert sorted(host[0] for host in hosts) == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("hosts", "key", "skew", "spread", "per_server"),
    [
        ("a1 b1 c1 a2", ZONE, 1, {ZONE: "even"}, None),
        ("a1 b1 c1 a2", ZONE, 3, {ZONE: 3}, None),
        ("a1 a1 a2 b1", ZONE, 1, {ZONE: 3}, None),
        ("a1 b1 c1 a2", HOST, 1, None, 1),
    ],
)
def test_a_topology_spread_becomes_a_cap_that_moves_nothing(hosts, key, skew, spread, per_server):
    rule = [{"maxSkew": skew, "topologyKey": key, "labelSelector": of("web")}]
    pods = [pod(f"web-{n}", h, topologySpreadConstraints=rule) for n, h in enumerate(hosts.split())]
    fleet, summary = imported(*ZONED, *pods)
    assert (app_of(fleet, "web").spread, app_of(fleet, "web").max_per_server) == (
        spread,
        per_server,
    )
    assert "4 pods: its topology spread" in summary
    assert planned(fleet).steps == []


def budget(name="b", **spec):
    return thing("PodDisruptionBudget", name, {"selector": of("web"), **spec})


WEB = [pod(f"web-{n}", "a1") for n in range(5)]
UNREADY = pod("web-0", "a1", status={"conditions": [{"type": "Ready", "status": "False"}]})


@pytest.mark.parametrize(
    ("objects", "floors"),
    [
        ([budget(minAvailable=2)], [2]),
        ([budget(minAvailable="50%")], [3]),
        ([budget(minAvailable=9)], [5]),
        ([budget(maxUnavailable="30%")], [3]),
        ([budget(maxUnavailable=0)], [5]),
        ([budget(maxUnavailable=1), UNREADY], [5]),
        ([budget(minAvailable=2, selector={})], [2]),
        ([budget(minAvailable=2, selector=None)], [None]),
        ([budget(minAvailable=1), budget("other", minAvailable=1)], [5]),
        ([budget(maxUnavailable=1), pod("web-9", "a2", "2")], [4, 1]),
    ],
)
def test_a_disruption_budget_becomes_floors(objects, floors):
    fleet, _ = imported(*ZONED, *WEB, *objects)
    assert [app.min_available for app in fleet.apps.values()] == floors


def test_a_quota_counts_every_pod_of_its_namespace():
    hard = {"requests.cpu": "8", "count/pods": "50", "limits.cpu": "1", "services": "2"}
    others = pod("agent", "a1", owner="DaemonSet"), pod("far", "a1", metadata={"namespace": "x"})
    quota = thing("ResourceQuota", "q", {"hard": hard})
    fleet, summary = imported(*ZONED, *WEB, *others, workload("new", 4), quota)
    assert fleet.quotas == {"default/q": {"cpu": 7, "pods": 49}}
    assert [step.app for step in planned(fleet).steps] == ["default/deployment/new"] * 2
    assert "what it says of limits is ignored" in summary


def test_an_exceeded_quota_stops_nothing_and_a_scope_narrows_it():
    scope = {"scopeName": "PriorityClass", "operator": "In", "values": ["gold"]}
    spec = {"hard": {"cpu": "1"}, "scopeSelector": {"matchExpressions": [scope]}}
    gold = pod("gold", "a2", "3", priorityClassName="gold", priority=5)
    fleet, summary = imported(*ZONED, *WEB, gold, thing("ResourceQuota", "q", spec))
    assert fleet.quotas == {"default/q": {"cpu": 3}}
    assert (app_of(fleet, "gold").groups, app_of(fleet, "web").groups) == (("default/q",), ())
    assert planned(fleet).steps == []
    assert "exceeded already" in summary
