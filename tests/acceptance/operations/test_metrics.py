"""The metrics, as a real Prometheus and the dashboards see them."""

import math
import re
import subprocess

from prometheus_client.parser import text_string_to_metric_families

from tests.acceptance.operations.fleet import EVENTS, ODD_REGION, PROFIT
from tests.support.deployment import DASHBOARDS, alerts, operations_manual, panels
from tests.support.events import app, event, removed, server, withdrawn
from tests.support.programs import program
from tests.support.waiting import wait_for

CHOSEN = {
    "job": "mkcp",
    "region": ".*",
    "instance": ".*",
    "__interval": "5m",
    "__rate_interval": "5m",
}


def filled_in(expression):
    return re.sub(r"\$(\w+)", lambda match: CHOSEN[match[1]], expression)


def test_the_metrics_tell_the_fleets_figures(daemon):
    assert daemon.metric("mkcp_plan_profit") == PROFIT
    reasons = {s.labels["reason"]: s.value for s in daemon.samples("mkcp_rejected_apps") if s.value}
    assert reasons == {"outbid": 1, "too_large": 1}
    assert daemon.metric("mkcp_servers", region="us", state="cordoned") == 1
    assert daemon.metric("mkcp_resource_capacity", region=ODD_REGION, resource="cpu") == 2
    assert daemon.metric("mkcp_unplanned_change_age_seconds") == 0
    daemon.wait_for_metric(len(EVENTS), "mkcp_decision_latency_seconds_count")
    stages = daemon.metric("mkcp_stage_duration_seconds_sum")
    assert 0 < stages <= daemon.metric("mkcp_round_duration_seconds_sum")


def test_the_manual_lists_every_metric_and_the_alerts_use_no_other(daemon):
    families = list(text_string_to_metric_families(daemon.request("/metrics")[1]))
    names = {family.name + "_total" * (family.type == "counter") for family in families}
    listed = set(re.findall(r"^\| `(mkcp_\w+)`", operations_manual(), re.M))
    assert listed == {name for name in names if not name.startswith("mkcp_process_")}
    assert set(re.findall(r"mkcp_\w+", " ".join(alert["expr"] for alert in alerts()))) <= names


def test_promtool_finds_the_names_conventional(daemon):
    command = [program("promtool", package="prometheus"), "check", "metrics"]
    subprocess.run(command, input=daemon.request("/metrics")[1], text=True, check=True)


def test_every_panel_has_data_and_a_region_that_is_gone_has_none(shared_site, prometheus):
    wait_for(lambda: prometheus.values("mkcp_plan_profit") == [PROFIT], "the first scrape")
    shared_site.settle(
        server("ap-1", 4, "ap", cost=1),
        app("newcomer", {"ap": 1}, replicas=5, priority=1, groups=["team"]),
        event("quota.set", id="team", value=3),
    )
    in_new_region = '{__name__=~"mkcp_.+", region="ap"}'
    try:
        wait_for(lambda: prometheus.values(in_new_region), "the new region's series")
        wait_for(lambda: prometheus.values("mkcp_missing_copies") == [2], "the missing copies")
        for dashboard in DASHBOARDS.values():
            for panel in panels(dashboard):
                for query in (filled_in(target["expr"]) for target in panel["targets"]):
                    wait_for(lambda q=query: any(map(math.isfinite, prometheus.values(q))), query)
            for variable in dashboard["templating"]["list"][1:]:
                series, label = re.fullmatch(
                    r"label_values\((.*), (\w+)\)", variable["query"]
                ).groups()
                assert prometheus.ask(f"label/{label}/values", **{"match[]": filled_in(series)})
    finally:
        shared_site.settle(
            withdrawn("newcomer"), removed("ap-1"), event("quota.set", id="team", value=None)
        )
    wait_for(lambda: not prometheus.values(in_new_region), "the region's series to end")

    (group,) = prometheus.ask("rules")["groups"]
    assert [rule["health"] for rule in group["rules"]] == ["ok"] * len(alerts())
    assert not prometheus.values('ALERTS{alertstate="firing", severity="critical"}')
