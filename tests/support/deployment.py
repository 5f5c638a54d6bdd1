"""The files in deploy/, and the manual's page about them."""

import json
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
DEPLOY = ROOT / "deploy"
DASHBOARDS = {
    path.stem: json.loads(path.read_text()) for path in DEPLOY.glob("grafana/dashboards/*.json")
}


def read_yaml(name):
    return yaml.safe_load((DEPLOY / name).read_text())


def operations_manual():
    return (ROOT / "docs" / "operations.md").read_text()


def alerts():
    return [
        rule for group in read_yaml("prometheus/alerts.yml")["groups"] for rule in group["rules"]
    ]


def panels(dashboard):
    return [panel for panel in dashboard["panels"] if panel["type"] != "row"]
