"""Times `mkcp import kubernetes` on a made-up dump, written as kubectl writes one."""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import textwrap
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from benchmarks.report import hardware, table

Record = dict[str, Any]

_ZONE, _HOST = "topology.kubernetes.io/zone", "kubernetes.io/hostname"
_STAMP = "2026-01-01T00:00:00Z"
_CONDITIONS = ("PodScheduled", "Initialized", "ContainersReady", "Ready")


def _node(number: int) -> Record:
    labels = {_HOST: f"node-{number}", _ZONE: "abc"[number % 3], "pool": f"pool-{number % 4}"}
    return {
        "apiVersion": "v1",
        "kind": "Node",
        "metadata": {
            "name": f"node-{number}",
            "labels": labels | {"node.kubernetes.io/instance-type": "general-32"},
        },
        "status": {
            "allocatable": {"cpu": "31850m", "memory": "125829120Ki", "pods": "110"},
            "conditions": [{"type": "Ready", "status": "True", "lastHeartbeatTime": _STAMP}],
            "images": [{"names": [f"image-{n}@sha256:{n:064}"], "sizeBytes": n} for n in range(30)],
        },
    }


def _pod(owner: str, kind: str, number: int, node: int, requests: Record, rules: Record) -> Record:
    probe = {
        "httpGet": {"path": "/healthz", "port": 8080},
        "periodSeconds": 10,
        "timeoutSeconds": 1,
    }
    container = {
        "name": owner,
        "image": f"images/{owner}:1.2.3",
        "env": [{"name": f"SETTING_{n}", "value": f"value-of-setting-{n}"} for n in range(12)],
        "ports": [{"containerPort": 8080, "name": "http", "protocol": "TCP"}],
        "resources": {"requests": requests, "limits": {"memory": requests["memory"]}},
        "livenessProbe": probe,
        "readinessProbe": dict(probe),
        "volumeMounts": [{"mountPath": "/var/run/secrets", "name": f"access-{number}"}],
    }
    tolerations = [
        {"key": f"node.kubernetes.io/{key}", "operator": "Exists", "effect": "NoExecute"}
        for key in ("not-ready", "unreachable")
    ]
    token = {"projected": {"sources": [{"serviceAccountToken": {"path": "token"}}]}}
    return {
        "apiVersion": "v1",
        "kind": "Pod",
        "metadata": {
            "name": f"{owner}-{number}",
            "namespace": _namespace(owner),
            "uid": f"{number:036}",
            "creationTimestamp": _STAMP,
            "labels": {"app": owner, "pod-template-hash": "5d8f", "tier": "backend"},
            "ownerReferences": [{"kind": kind, "name": f"{owner}-5d8f", "controller": True}],
        },
        "spec": {
            "nodeName": f"node-{node}",
            "containers": [container],
            "priority": 0 if kind == "ReplicaSet" else 2_000_001_000,
            "tolerations": tolerations,
            "volumes": [{"name": f"access-{number}", **token}],
            **rules,
        },
        "status": {
            "phase": "Running",
            "conditions": [
                {
                    "type": name,
                    "status": "True",
                    "lastProbeTime": None,
                    "lastTransitionTime": _STAMP,
                }
                for name in _CONDITIONS
            ],
            "containerStatuses": [
                {"name": owner, "containerID": f"{number:064}", "allocatedResources": requests}
            ],
        },
    }


def _namespace(owner: str) -> str:
    return f"team-{sum(owner.encode()) % 40}"


def cluster(node_count: int, pod_count: int, seed: int = 0) -> Iterator[Record]:
    """A healthy one: two DaemonSets, and Deployments with selectors, spreads and anti-affinity."""
    rng, number = random.Random(seed), 2 * node_count
    yield from map(_node, range(node_count))
    for each in range(number):
        small = {"cpu": "50m", "memory": "64Mi"}
        yield _pod(f"agent-{each % 2}", "DaemonSet", each, each // 2, small, {})
    while number < pod_count:
        name, chance = f"service-{number}", rng.random()
        count = min(pod_count - number, node_count // 4, rng.choice((1, 2, 2, 3, 3, 6, 12, 40)))
        cpu, own = rng.choice((100, 250, 500, 1000)), {"matchLabels": {"app": name}}
        hosts, rules = [(number + n) % node_count for n in range(count)], dict[str, Any]()
        if chance < 0.2:
            term = {"labelSelector": own, "topologyKey": _HOST}
            required = {"requiredDuringSchedulingIgnoredDuringExecution": [term]}
            rules["affinity"] = {"podAntiAffinity": required}
        elif chance < 0.4:
            spread = {"maxSkew": 1, "topologyKey": _ZONE, "labelSelector": own}
            rules["topologySpreadConstraints"] = [spread]
        elif chance < 0.5:
            hosts = rng.sample(range(pool := rng.randrange(4), node_count, 4), count)
            rules["nodeSelector"] = {"pool": f"pool-{pool}"}
        elif chance < 0.52:
            rules["volumes"] = [{"name": "data", "hostPath": {"path": "/srv"}}]
        requests = {"cpu": f"{cpu}m", "memory": f"{cpu * rng.choice((1, 2, 4))}Mi"}
        for host in hosts:
            yield _pod(name, "ReplicaSet", number := number + 1, host, requests, rules)
        if count > 2:
            metadata = {"name": name, "namespace": _namespace(name)}
            spec = {"maxUnavailable": "25%", "selector": own}
            yield {
                "apiVersion": "policy/v1",
                "kind": "PodDisruptionBudget",
                "metadata": metadata,
                "spec": spec,
            }


def _write(path: Path, objects: Iterator[Record]) -> None:
    with path.open("w") as file:
        if path.suffix == ".yaml":
            file.write("apiVersion: v1\nitems:\n")
            for each in objects:
                file.write(yaml.dump([json.loads(json.dumps(each))], Dumper=yaml.CSafeDumper))
            file.write("kind: List\n")
            return
        file.write('{\n    "apiVersion": "v1",\n    "items": [\n')
        for number, each in enumerate(objects):
            file.write(",\n" * bool(number) + textwrap.indent(json.dumps(each, indent=4), " " * 8))
        file.write('\n    ],\n    "kind": "List"\n}\n')


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nodes", type=int, default=5_000)
    parser.add_argument("--pods", type=int, default=150_000)
    parser.add_argument("--format", choices=["json", "yaml"], default="json")
    parser.add_argument("--keep", type=Path, help="a folder for the dump and the fleet")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        _write(dump := folder / f"dump.{args.format}", cluster(args.nodes, args.pods))
        command = [sys.executable, "-m", "mkcp_service", "import", "kubernetes", f"prod={dump}"]
        began = time.monotonic()
        with subprocess.Popen([*command, "--output", folder / "fleet.json"]) as process:
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise SystemExit("the import failed")
        row = [f"{args.nodes:,}", f"{args.pods:,}", f"{dump.stat().st_size / 1e6:,.0f} MB"]
        row += [f"{time.monotonic() - began:.1f} s", f"{usage.ru_maxrss / 1e6:.2f} GB"]
    print(table(["Nodes", "Pods", "Dump", "Time", "Peak memory"], [row]), hardware(), sep="\n\n")


if __name__ == "__main__":
    main()
