"""Re-planning in the daemon, and the commands that people ask it with."""

import json

from tests.support.events import app, server
from tests.support.marks import on_sqlite
from tests.support.promise import placed

ODD_ID = "../<b>[red]?id=a&b #é/東京"


@on_sqlite
def test_a_running_fleet_is_disturbed_only_for_gain(site):
    daemon = site.serve(max_disrupted=1)

    # Cordon the only server, request an app, uncordon: it is placed with no further event.
    site.settle(server("s1", state="cordoned"))
    assert site.settle(app("a", 8))["a"]["status"] == "rejected"
    assert placed(site.settle(server("s1"))) == {"a": {"us": "s1"}}

    # Two equal servers, one app using 80% of one, ten solves in a row: no steps.
    plans, unchanged = site.plans(), daemon.metric("mkcp_solves_total", outcome="unchanged")
    for number in range(1, 11):
        site.send(server("s2", labels={"round": number}))
        daemon.wait_for_metric(unchanged + number, "mkcp_solves_total", outcome="unchanged")
    assert site.plans() == plans

    # Four evictions would pay, and one plan may make one: the daemon solves on, and then rests.
    site.settle(server("e", 4, "eu"))
    site.settle(*(app(f"poor{n}", {"eu": 1}, profit=1) for n in range(4)))
    before = len(site.plans())
    decisions = site.settle(*(app(f"rich{n}", {"eu": 1}, profit=100) for n in range(4)))
    assert placed(decisions).keys() == {"a", "rich0", "rich1", "rich2", "rich3"}
    stops = [[s["action"] for s in plan["steps"]].count("stop") for plan in site.plans()[before:]]
    assert [count for count in stops if count] == [1, 1, 1, 1]
    assert daemon.get("/api/status")["pending"] is False
    assert daemon.metric("mkcp_evictions_total") == 4


def _losing_a_zone(site, daemon):
    hosts = {"a1": 6, "b1": 4}
    site.settle(
        *(
            server(name, cpu, "eu", labels={"zone": name[0]}, cost=0.25)
            for name, cpu in hosts.items()
        )
    )
    site.settle(
        app("web", {"eu": 2}, 90, replicas=3, running_on={"eu": ["a1", "a1", "b1"]}),
        app("job", {"eu": 2}, 1, running_on={"eu": "a1"}),
    )
    answer = daemon.command("what-if", "--lose", "zone in (a,z)").stdout
    assert "Lost servers (1):\n  a1" in answer
    assert "Restarted (1):\n  web: a1 -> b1\n" in answer
    assert "Short of copies (1):\n  web: 2 of 3 run; too_large" in answer
    assert "Evicted (1):\n  job: outbid" in answer
    assert "Servers then: cost 0.25 (these copies cost at least 0.25), 0 idle" in answer
    assert "eu: 3 copies (at least 1), each of cpu 2" in daemon.command("explain", "web").stdout
    for selector, cause in {"zone=z": "no server matches", "zone in a": "not a selector"}.items():
        mistake = daemon.command("what-if", "--lose", selector)
        assert (mistake.returncode, cause in mistake.stderr) == (2, True)


@on_sqlite
def test_people_can_ask_the_daemon(site, tmp_path):
    daemon = site.serve(http_token="t0ken", evict_cost=0.2)
    site.settle(server("s1", 10), server("s2", 6))
    site.settle(app("big", 9, profit=90), app(ODD_ID, 5, profit=50), app("cheap", 6, profit=1))
    plans = site.plans()

    status = daemon.command("status")
    assert status.returncode == 0
    assert "ready, leader" in status.stdout
    assert "profit 140" in status.stdout
    assert "2 apps placed on 2 servers, 1 rejected (1 outbid)" in status.stdout
    assert "87.5%" in status.stdout

    assert f"{ODD_ID} is placed" in daemon.command("explain", ODD_ID).stdout
    explained = daemon.command("explain", "cheap").stdout
    assert "outbid" in explained
    assert "asking profit" in explained
    assert daemon.get("/api/app?id=cheap")["asking_profit"] >= 50
    unknown = daemon.command("explain", "nobody")
    assert (unknown.returncode, unknown.stderr) == (2, "mkcp: there is no app 'nobody'\n")

    fleet = json.loads(daemon.command("export").stdout)
    running = {each["id"]: each.get("running_on") for each in fleet["apps"]}
    assert running == {"big": {"us": "s1"}, ODD_ID: {"us": "s2"}, "cheap": None}
    assert fleet["policy"]["evict_cost"] == 0.2

    (tmp_path / "new.json").write_text(json.dumps([{"id": "s3", "region": "us", "capacity": 12}]))
    answer = daemon.command(
        *("what-if", "--drain", "s2", "--add-server", tmp_path / "new.json"),
        *("--add-app", '{"id": "vast", "profit": 5, "demand": {"us": 99}}'),
    ).stdout
    assert "Change in profit: +1\n" in answer
    assert f"Moved (1):\n  {ODD_ID}: s2 -> s3" in answer
    assert "Placed (1):\n  cheap: s3 in us" in answer
    assert "Not placed (1):\n  vast: too_large" in answer
    mistake = daemon.command("what-if", "--drain", "s9")
    assert (mistake.returncode, "no server 's9'" in mistake.stderr) == (2, True)
    assert site.plans() == plans

    _losing_a_zone(site, daemon)

    # The token guards all but the health checks, and nothing can be changed over HTTP.
    for path in ("/metrics", "/api/status", "/api/fleet", "/api/app?id=big", "/"):
        assert {daemon.request(path, token=token)[0] for token in ("", "t0ke", "é")} == {401}
    assert {daemon.request(path, token="")[0] for path in ("/healthz", "/readyz")} == {200}
    assert {daemon.request("/api/fleet", verb)[0] for verb in ("POST", "PUT", "DELETE")} == {405}

    second = daemon.command("serve")
    assert second.returncode == 2
    assert "another mkcp serve is using the SQLite file" in second.stderr

    daemon.stop()
    absent = daemon.command("status")
    assert (absent.returncode, "Is mkcp serve running" in absent.stderr) == (1, True)
