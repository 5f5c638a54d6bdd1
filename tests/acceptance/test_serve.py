"""Events go to a real daemon, and plans come back."""

import json
from datetime import datetime

from mkcp_service.messages import Message
from tests.support.events import app, event, removed, server, withdrawn
from tests.support.promise import placed

FLEET = {
    "servers": [
        {"id": "us-1", "region": "us", "capacity": {"cpu": 4, "memory": "8Gi"}},
        {"id": "eu-1", "region": "eu", "capacity": {"cpu": 2, "memory": "8Gi"}},
    ],
    "apps": [
        {"id": "shop", "profit": 100, "demand": {"us": "2500m", "eu": {"memory": "6Gi"}}},
        {"id": "blog", "profit": 30, "demand": {"us": 1.5}},
        {"id": "maps", "profit": 60, "demand": {"us": 2, "eu": {"memory": "4Gi"}}},
    ],
}


def steps_of(plan):
    return [(step["action"], step["app"], step["server"]) for step in plan["steps"]]


def test_a_fleet_is_planned_and_kept_up_to_date(site, tmp_path):
    (tmp_path / "fleet.json").write_text(json.dumps(FLEET))
    daemon = site.start()
    submitted = daemon.command("submit", tmp_path / "fleet.json")
    assert (submitted.returncode, "Published 5 events" in submitted.stderr) == (0, True)
    daemon.wait_until_ready(120)

    decisions = site.settle()
    assert placed(decisions) == {"shop": {"us": "us-1", "eu": "eu-1"}, "blog": {"us": "us-1"}}
    assert [reason["code"] for reason in decisions["maps"]["reasons"]] == ["outbid"]
    plan = site.plans()[-1]
    assert plan["profit"] == 130 <= plan["upper_bound"]
    assert plan["gap"] == 1 - plan["profit"] / plan["upper_bound"]
    assert datetime.fromisoformat(plan["created_at"]).tzinfo
    assert daemon.metric("mkcp_plan_profit") == 130
    assert daemon.metric("mkcp_resource_used", region="us", resource="cpu") == 4
    assert daemon.metric("mkcp_events_total", outcome="applied") == 5

    # A withdrawn app stops first, and its room goes to the app that was outbid.
    sent = len(site.records("placements"))
    assert site.settle(withdrawn("shop")).keys() == {"blog", "maps"}
    assert [step[:2] for step in steps_of(site.plans()[-1])] == [
        *[("stop", "shop")] * 2,
        *[("start", "maps")] * 2,
    ]
    assert len(site.records("placements")) == sent + 2  # nothing about blog, which stayed

    # A server fails. The stop on it comes last, so that no start waits for it.
    site.settle(server("eu-2", {"memory": "8Gi"}, "eu"))
    assert site.settle(removed("eu-1"))["maps"]["servers"] == {"us": "us-1", "eu": "eu-2"}
    assert steps_of(site.plans()[-1]) == [("start", "maps", "eu-2"), ("stop", "maps", "eu-1")]

    # Rules and objectives are events too.
    site.settle(
        event("limit.set", id="acme", value=1),
        event("market.set", id="retail", value=50),
        event("overlap.set", apps=["blog", "rival"], loss=25),
    )
    decisions = site.settle(
        app("small", 0.1, 5, groups=["acme"], covers=["retail"]),
        app("large", 0.2, 6, groups=["acme"]),
        app("rival", 0.1, 20),
    )
    assert placed(decisions).keys() == {"blog", "maps", "small"}
    assert decisions["large"]["reasons"][0]["code"] == "group_limit"
    assert decisions["rival"]["reasons"][0]["code"] == "adds_no_profit"
    assert site.plans()[-1]["profit"] == 30 + 60 + 5 + 50
    decisions = site.settle(
        event("limit.set", id="acme", value=None),
        event("overlap.set", apps=["rival", "blog"], loss=None),
    )
    assert len(placed(decisions)) == 5

    # A bad record is set aside with its cause, and the stream goes on.
    bad = json.dumps(app("bad", "2GB")).encode()
    site.send_raw([Message(b"bad", bad)], partition=0)
    site.send_raw([Message(b"good", json.dumps(app("good", 0.1)).encode())], partition=0)
    assert site.settle()["good"]["status"] == "placed"
    (letter,) = site.records("dead-letters")
    headers = {name: value.decode() for name, value in letter.headers}
    assert (letter.key, letter.value) == (b"bad", bad)
    assert "data.demand.us" in headers["error"]
    assert "2GB" in headers["error"]
    (original,) = [record for record in site.records("events") if record.key == b"bad"]
    assert (headers["topic"], headers["partition"]) == (site.topic("events"), "0")
    assert headers["offset"] == str(original.offset)

    daemon.stop()
    assert daemon.process.returncode == 0
    assert not daemon.logged("ERROR")
