"""What pods ask for, how they become apps, and which of them stay."""

from decimal import Decimal

import pytest

from benchmarks.importing import cluster
from mkcp_service.fleet.kubernetes.dump import Dump
from mkcp_service.fleet.kubernetes.importer import import_fleet
from mkcp_service.fleet.kubernetes.money import read_prices
from tests.support.deployment import ROOT
from tests.unit.fleet.kubernetes.builders import (
    REQUIRED,
    ZONE,
    app_of,
    avoiding,
    container,
    imported,
    node,
    pinned,
    pod,
    thing,
    workload,
)
from tests.unit.planning.builders import planned

SIDECAR = {"restartPolicy": "Always"}
CLAIM = [{"persistentVolumeClaim": {"claimName": "data"}}]
RESIZED = {"containerStatuses": [{"name": "c1", "allocatedResources": {"cpu": "3"}}]}
INFEASIBLE = {"conditions": [{"type": "PodResizePending", "reason": "Infeasible"}]}


@pytest.mark.parametrize(
    ("fields", "cpu"),
    [
        ({"containers": [container("100m"), container(0.2)]}, "0.3"),
        ({"initContainers": [container("3"), container("2")]}, "3"),
        ({"initContainers": [container("500m")]}, "1"),
        ({"initContainers": [container("2", **SIDECAR), container("3")]}, "5"),
        ({"initContainers": [container("3"), container("500m", **SIDECAR)]}, "3"),
        ({"initContainers": [container("2"), container("4", **SIDECAR)]}, "5"),
        ({"initContainers": [container("3")], "overhead": {"cpu": "250m"}}, "3.25"),
        ({"resources": {"requests": {"cpu": "4"}}, "overhead": {"cpu": "1"}}, "5"),
        ({"resources": {"requests": {"memory": "1Gi"}, "limits": {"cpu": "6"}}}, "1"),
        ({"containers": [{"resources": {"limits": {"cpu": "2"}}}]}, "2"),
        ({"status": RESIZED}, "3"),
        ({"status": RESIZED, "containers": [container("7", name="c1")]}, "7"),
        ({"status": RESIZED | INFEASIBLE, "containers": [container("7", name="c1")]}, "3"),
    ],
)
def test_a_request_follows_the_schedulers_rule(fields, cpu):
    demand = app_of(imported(node("n"), pod("a", "n", **fields))[0], "a").demand["prod"]
    assert (demand["cpu"], demand["pods"]) == (Decimal(cpu), 1)


def test_what_goes_with_its_node_or_is_going_is_taken_off_the_capacity():
    fleet, summary = imported(
        node("n"),
        pod("done", "n", status={"phase": "Succeeded"}),
        pod("going", "n", "2", metadata={"deletionTimestamp": "2026-01-01T00:00:00Z"}),
        pod("agent", "n", "100m", owner="DaemonSet"),
        pod("proxy", "n", "400m", owner="Node"),
        pod("away", "unlisted"),
        pod("gated", None, schedulingGates=[{"name": "wait"}]),
    )
    assert fleet.servers["n"].capacity == {"cpu": Decimal("5.5"), "memory": 2**35, "pods": 107}
    assert fleet.apps == {}
    for cause in "finished", "terminating", "DaemonSet", "static", "not in the files", "gate":
        assert cause in summary


def test_one_owner_is_one_app_and_a_rollout_keeps_its_sizes():
    def of_generation(name, host, cpu, code):
        owners = [{"kind": "ReplicaSet", "name": f"web-{code}", "controller": True}]
        own = {"labels": {"pod-template-hash": code}, "ownerReferences": owners}
        return pod(name, host, cpu, metadata=own)

    pods = [("web-10", "n", "1", "x"), ("web-9", None, "1", "y"), ("web-3", "m", "2", "z")]
    fleet, _ = imported(node("n"), node("m"), *(of_generation(*each) for each in pods))
    assert {a.id: (a.demand["prod"]["cpu"], a.running_on["prod"]) for a in fleet.apps.values()} == {
        "default/deployment/web": (1, [None, "n"]),
        "default/deployment/web#2": (2, ["m"]),
    }


def test_manifests_ask_for_the_copies_that_do_not_run_yet():
    fleet, summary = imported(
        node("n"),
        pod("web-1", "n"),
        workload("web", 3),
        workload("db", 2, kind="StatefulSet", priorityClassName="gold"),
        workload("odd", 1, priorityClassName="unknown"),
        workload("off", 0),
        workload("agent", 1, kind="DaemonSet"),
        thing("PriorityClass", "gold") | {"value": 7},
    )
    assert app_of(fleet, "web").running_on == {"prod": ["n", None, None]}
    assert (app_of(fleet, "db").replicas, app_of(fleet, "db").priority) == (2, 7)
    assert len(fleet.apps) == 3
    assert "priority class is not in the files" in summary
    assert "1 DaemonSet: it has no pod yet" in summary
    assert len(planned(fleet).steps) == 5


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"owner": None}, "no owner"),
        ({"owner": "Node"}, "control plane"),
        ({"volumes": [{"hostPath": {"path": "/"}}]}, "a path of its node"),
        ({"volumes": [{"gcePersistentDisk": {}}]}, "a disk directly"),
        ({"volumes": CLAIM}, "add pvc,pv"),
        ({"containers": [container("1", ports=[{"hostPort": 80}])]}, "host port"),
        ({"containers": [container("1", ports=[{}])], "hostNetwork": True}, "host port"),
        ({"affinity": avoiding("b", kind="podAffinity")}, "pod affinity"),
        ({"resourceClaims": [{"name": "gpu"}]}, "devices"),
        ({"schedulerName": "other"}, "scheduler of its own"),
        ({"nodeSelector": {"disk": "ssd"}}, "no longer matches"),
        (
            {
                "affinity": {
                    "nodeAffinity": {REQUIRED: {"nodeSelectorTerms": [{"matchFields": [{}]}]}}
                }
            },
            "malformed",
        ),
        ({"metadata": {"annotations": {"karpenter.sh/do-not-disrupt": "true"}}}, "annotation"),
    ],
)
def test_what_cannot_be_expressed_stays_and_the_summary_says_why(fields, cause):
    dear = {"node.kubernetes.io/instance-type": "dear", "node-role.kubernetes.io/master": ""}
    objects = node("n", labels=dear), node("m"), pod("a", "n", **fields)
    fleet, summary = imported(*objects, prices={"dear": 1000, "*": 1})
    assert cause in summary.partition("Fixed in place:")[2]
    plan = planned(fleet)
    assert (plan.placements, plan.steps) == ({"default/pod/a": {"prod": "n"}}, [])


def test_a_new_pod_is_placed_regardless_and_the_summary_says_so():
    ported = [container("1", ports=[{"hostPort": 80}])]
    fleet, summary = imported(node("n"), workload("a", 2, containers=ported))
    assert "2 pods: it is placed though it uses a host port" in summary
    assert list(planned(fleet).short) == ["default/deployment/a"]


@pytest.mark.parametrize(("key", "value", "fixed"), [(ZONE, "a", set()), ("lvm/node", "n", {"a"})])
def test_a_known_volume_moves_within_its_reach(key, value, fixed):
    terms = [{"matchExpressions": [{"key": key, "operator": "In", "values": [value]}]}]
    fleet, _ = imported(
        node("n", labels={key: value}),
        pod("a", "n", volumes=CLAIM),
        thing("PersistentVolumeClaim", "data", {"volumeName": "disk"}),
        thing(
            "PersistentVolume", "disk", {"nodeAffinity": {"required": {"nodeSelectorTerms": terms}}}
        ),
    )
    assert pinned(fleet) == fixed
    assert fixed or app_of(fleet, "a").selector == f"{ZONE}=a"


def test_profit_follows_the_annotation_or_else_the_size():
    rich = {"annotations": {"mkcp/profit": "7.5"}}
    pods = pod("a-1", "n", metadata=rich), pod("a-2", "n", metadata=rich)
    fleet, _ = imported(node("n"), *pods, pod("b", "n", "0"), pod("c", "n", "2"))
    assert [app.profit for app in fleet.apps.values()] == [15, 1, 201]


def test_no_pod_is_evicted_for_one_of_its_own_priority():
    full = node("n", 2), pod("small", "n", "100m")
    assert planned(imported(*full, pod("large", None, "2"))[0]).steps == []
    plan = planned(imported(*full, pod("large", None, "2", priority=1))[0])
    assert list(plan.rejected) == ["default/deployment/small"]


def test_with_prices_the_smallest_pod_pays_for_a_node():
    plan = planned(imported(node("n"), workload("a", 1, "0"), prices={"*": 5000})[0])
    assert (plan.rejected, plan.server_cost) == ({}, 5000)


@pytest.mark.parametrize(("nodes", "pods"), [(8, 30), (100, 3000)])
def test_a_healthy_cluster_stops_no_pod(nodes, pods):
    fleet, _ = imported(*cluster(nodes, pods))
    plan = planned(fleet)
    assert (plan.steps, plan.rejected, plan.short, plan.warnings) == ([], {}, {}, [])


def test_the_example_gives_what_the_manual_says():
    (dump := Dump()).read(ROOT / "examples/kubernetes/cluster.yaml")
    prices = read_prices(ROOT / "examples/kubernetes/prices.yaml")
    fleet, summary = import_fleet({"prod": dump}, prices)
    plan = planned(fleet)
    assert (plan.server_cost, list(plan.rejected)) == (420, ["research/job/train"])
    assert not plan.short
    assert "\n".join(summary) in (ROOT / "docs/kubernetes.md").read_text()


def test_several_clusters_keep_their_names_apart():
    dumps = {"us": Dump(), "eu": Dump()}
    for dump in dumps.values():
        dump.read(ROOT / "examples/kubernetes/cluster.yaml")
    fleet, _ = import_fleet(dumps, {})
    assert fleet.servers["eu/node-a1"].region == "eu"
    assert fleet.apps["us/shop/pod/db-0"].running_on == {"us": "us/node-b2"}
    assert planned(fleet).steps == []
