"""The alerts under promtool, and the dashboards against Grafana's own model."""

import json
import re
import subprocess

import pytest
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.plugins import register_default_plugins
from grafana_foundation_sdk.models.dashboard import Dashboard

from tests.support.deployment import (
    DASHBOARDS,
    DEPLOY,
    alerts,
    operations_manual,
    panels,
    read_yaml,
)
from tests.support.programs import program


def leaves(document, path=()):
    if isinstance(document, dict | list):
        for key, each in document.items() if isinstance(document, dict) else enumerate(document):
            yield from leaves(each, (*path, key))
    elif document is not None:
        yield path, document


@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules alerts.test.yml"])
def test_promtool_passes(arguments):
    command = [program("promtool", package="prometheus"), *arguments.split()]
    subprocess.run(command, cwd=DEPLOY / "prometheus", check=True)


def test_every_alert_is_tested_both_ways_and_has_a_runbook_entry():
    names = [alert["alert"] for alert in alerts()]
    assert re.findall(r"^### (Mkcp\w+)$", operations_manual(), re.M) == names
    for alert in alerts():
        assert alert["annotations"]["runbook"] == f"docs/operations.md#{alert['alert'].lower()}"
    tested = {
        (case["alertname"], bool(case["exp_alerts"]))
        for test in read_yaml("prometheus/alerts.test.yml")["tests"]
        for case in test["alert_rule_test"]
    }
    assert tested == {(name, fires) for name in names for fires in (False, True)}


@pytest.mark.parametrize("name", ["fleet", "health"])
def test_grafanas_model_knows_every_field_of_a_dashboard(name):
    register_default_plugins()
    # The model drops a field that it does not know.
    kept = json.loads(JSONEncoder().encode(Dashboard.from_json(DASHBOARDS[name])))
    assert set(leaves(DASHBOARDS[name])) - set(leaves(kept)) == set()


@pytest.mark.parametrize(("name", "filter_"), [("fleet", "region"), ("health", "instance")])
def test_a_dashboard_has_variables_units_descriptions_and_no_overlap(name, filter_):
    dashboard = DASHBOARDS[name]
    variables = {variable["name"] for variable in dashboard["templating"]["list"]}
    assert variables == {"datasource", "job", filter_}
    assert set(re.findall(r"\$\{?([a-z]+)", json.dumps(dashboard["panels"]))) == variables
    for panel in panels(dashboard):
        assert panel["description"]
        assert panel["fieldConfig"]["defaults"]["unit"]
        assert panel["datasource"]["uid"] == "${datasource}"
    cells = [
        (box["x"] + across, box["y"] + down)
        for box in (panel["gridPos"] for panel in dashboard["panels"])
        for across in range(box["w"])
        for down in range(box["h"])
    ]
    assert len(cells) == len(set(cells))
    assert len({panel["id"] for panel in dashboard["panels"]}) == len(dashboard["panels"])
