"""Kubernetes objects with only the fields that a test is about."""

import json

from mkcp_service.fleet.kubernetes.dump import Dump
from mkcp_service.fleet.kubernetes.importer import import_fleet

HOST, ZONE = "kubernetes.io/hostname", "topology.kubernetes.io/zone"
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


def thing(kind, name, spec=None, status=None, **metadata):
    return {"kind": kind, "metadata": {"name": name, **metadata}, "spec": spec, "status": status}


def node(name, cpu=8, labels=None, ready="True", **spec):
    status = {
        "capacity": {"cpu": "1000"},
        "allocatable": {"cpu": str(cpu), "memory": "32Gi", "pods": "110"},
        "conditions": [{"type": "Ready", "status": ready}],
    }
    return thing("Node", name, spec, status, labels={HOST: name, **(labels or {})})


def container(cpu, **fields):
    return {"name": f"c{cpu}", "resources": {"requests": {"cpu": cpu}}, **fields}


def pod(name, host, cpu="1", owner="ReplicaSet", metadata=None, status=None, **spec):
    """`web-1` belongs to `web`."""
    app = name.partition("-")[0]
    owners = [{"kind": owner, "name": f"{app}-h" if owner == "ReplicaSet" else app}] * bool(owner)
    own = {"labels": {"app": app, "pod-template-hash": "h"}, "ownerReferences": owners}
    spec = {"nodeName": host, "containers": [container(cpu)], **spec}
    return thing("Pod", name, spec, status, **own | (metadata or {}))


def workload(name, replicas, cpu="1", kind="Deployment", **spec):
    template = {
        "metadata": {"labels": {"app": name}},
        "spec": {"containers": [container(cpu)], **spec},
    }
    return thing(kind, name, {"replicas": replicas, "template": template})


def of(app):
    return {"matchLabels": {"app": app}}


def avoiding(app, key=HOST, kind="podAntiAffinity", **fields):
    return {kind: {REQUIRED: [{"labelSelector": of(app), "topologyKey": key, **fields}]}}


def from_bytes(raw, prices=None):
    dump = Dump()
    dump.decode(raw)
    fleet, lines = import_fleet({"prod": dump}, prices or {})
    return fleet, "\n".join(lines)


def imported(*objects, prices=None):
    return from_bytes(json.dumps({"kind": "List", "items": objects}).encode(), prices)


def app_of(fleet, name):
    (found,) = (app for app in fleet.apps.values() if app.id.endswith(f"/{name}"))
    return found


def pinned(fleet):
    return {app.id.rpartition("/")[2] for app in fleet.apps.values() if app.pinned}
