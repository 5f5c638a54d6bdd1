"""Holds the topics' records to the promise, as an independent consumer would."""

import json
from collections import Counter

from tests.support.events import plain_replay


def whole_plans(records):
    """Joins the parts. Plans and parts must come in order, and a repeat must be the same bytes."""
    first_seen = {}
    plans = []
    expected = (1, 1)
    for record in records:
        part = json.loads(record.value)
        key = part["plan_id"], part["part"]
        if key in first_seen:
            assert record.value == first_seen[key], f"the repeat of {key} differs"
            continue
        assert key == expected, f"got part {key}, expected {expected}"
        first_seen[key] = record.value
        if part["part"] == 1:
            plans.append(part | {"steps": [], "corrections": []})
        plans[-1]["steps"] += part["steps"]
        plans[-1]["corrections"] += part.get("corrections", [])
        last = part["part"] == part["parts"]
        expected = (key[0] + 1, 1) if last else (key[0], key[1] + 1)
    return plans if expected[1] == 1 else plans[:-1]


def replay(plans):
    """Where each app runs after all the steps, every one of which must be possible."""
    copies = {}
    for plan in plans:
        for correction in plan["corrections"]:
            copies[correction["app"]] = set(seats(correction["running_on"]).items())
        for step in plan["steps"]:
            running = copies.setdefault(step["app"], set())
            copy = (step["region"], step.get("replica", 0)), step["server"]
            assert (copy in running) == (step["action"] == "stop"), (plan["plan_id"], step)
            running ^= {copy}
    assert all(len(dict(running)) == len(running) for running in copies.values())
    return {app: _shortened(dict(running)) for app, running in copies.items() if running}


def seats(placement):
    """Region and replica to server."""
    return {
        (region, replica): host
        for region, own in placement.items()
        for replica, host in enumerate(own if isinstance(own, list) else [own])
        if host
    }


def _shortened(hosts):
    """A first copy goes by its region alone, as that of an app with no replicas does."""
    return {seat if seat[1] else seat[0]: host for seat, host in hosts.items()}


def last_words(records):
    """What compaction would leave of the placements topic."""
    latest = {record.key.decode(): record.value for record in records}
    return {app: json.loads(value) for app, value in latest.items() if value is not None}


def placed(decisions):
    chosen = {app: each for app, each in decisions.items() if each["status"] == "placed"}
    return {app: _shortened(seats(each["servers"])) for app, each in chosen.items()}


def check_outcome(events, exported, decisions):
    """For `churn` events: the inventory is their plain replay, and the decisions fit it."""
    servers, apps = plain_replay(events)
    assert {
        s["id"]: (s["region"], int(s["capacity"]["cpu"]), s.get("state", "active"))
        for s in exported["servers"]
    } == {name: (s["region"], s["capacity"], s["state"]) for name, s in servers.items()}
    assert {
        a["id"]: (a["profit"], {region: int(d["cpu"]) for region, d in a["demand"].items()})
        for a in exported["apps"]
    } == {name: (a["profit"], a["demand"]) for name, a in apps.items()}

    assert decisions.keys() == apps.keys()
    running = {a["id"]: a["running_on"] for a in exported["apps"] if "running_on" in a}
    assert running == placed(decisions)
    loads = Counter()
    for name, where in running.items():
        assert where.keys() == apps[name]["demand"].keys()
        for region, host in where.items():
            assert (servers[host]["region"], servers[host]["state"] == "draining") == (
                region,
                False,
            )
            loads[host] += apps[name]["demand"][region]
    assert all(load <= servers[host]["capacity"] for host, load in loads.items())
