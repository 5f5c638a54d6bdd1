"""The forms that kubectl's output comes in."""

import copy
import gzip
import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.importing import cluster
from mkcp_service.errors import InputError
from mkcp_service.fleet import decode_fleet, encode_fleet
from mkcp_service.fleet.kubernetes import dump
from mkcp_service.fleet.kubernetes.importer import import_fleet
from mkcp_service.parsing import files
from mkcp_service.parsing.yaml_text import decode_yaml
from tests.support.deployment import ROOT
from tests.unit.fleet.kubernetes.builders import (
    ZONE,
    avoiding,
    from_bytes,
    imported,
    node,
    pod,
    thing,
    workload,
)

NODES = [node("n1", labels={"note": "a  b", "on": "no"}), node("n2", unschedulable=True)]
PODS = [pod("web-1", "n1", "500m"), pod("web-2", "n2", "500m")]
BOTH = NODES + PODS


def listed(items, kind="List"):
    items = (
        items
        if kind == "List"
        else [{k: v for k, v in each.items() if k != "kind"} for each in items]
    )
    return {"apiVersion": "v1", "items": items, "kind": kind}


def pretty(document):
    return json.dumps(document, indent=4) + "\n"


FORMS = {
    "json": pretty(listed(BOTH)),
    "yaml": yaml.dump(listed(BOTH)),
    "api-json": pretty(listed(NODES, "NodeList")) + pretty(listed(PODS, "PodList")),
    "api-yaml": yaml.dump_all([listed(NODES, "NodeList"), None, listed(PODS, "PodList")]),
    "appended-yaml": yaml.dump(listed(NODES)) + yaml.dump(listed(PODS)),
    "documents": yaml.dump_all(BOTH),
    "lines": "\n".join(map(json.dumps, BOTH)),
    "array": pretty(BOTH),
    "nested": pretty(listed([listed(NODES), listed([]), *PODS])),
    "twice": pretty(listed(BOTH + BOTH)),
}
LINE_OF_N2 = FORMS["json"].partition('"n2"')[0].count("\n") + 1


def read(raw, tmp_path):
    (tmp_path / "dump").write_bytes(raw)
    (objects := dump.Dump()).read(tmp_path / "dump")
    return import_fleet({"prod": objects}, {})[0]


@pytest.mark.parametrize("form", FORMS)
def test_every_form_and_encoding_gives_the_same_fleet(form, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_CHUNK_BYTES", 7)
    text, expected = FORMS[form], imported(*BOTH)[0]
    windows = text.replace("\n", "\r\n")
    for raw in text.encode(), windows.encode("utf-16"), gzip.compress(windows.encode("utf-8-sig")):
        assert read(raw, tmp_path) == expected
    assert len(expected.servers) == 2


def test_other_kinds_are_skipped_and_counted():
    foreign = thing("Node", "disk", {"taints": 5}) | {"apiVersion": "storage.example/v1"}
    fleet, summary = imported(*BOTH, thing("Service", "a"), thing("Service", "b"), foreign)
    assert list(fleet.servers) == ["n1", "n2"]
    assert "Skipped: 2 Service, 1 Node.storage.example" in summary


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "it is empty; did kubectl fail?"),
        ("NAME   STATUS\nn1   Ready\n", "give kubectl the flag -o json"),
        (FORMS["json"][:300], "was it cut short?"),
        (FORMS["json"].replace('"n2"', "n2", 1), f"line {LINE_OF_N2}: not valid JSON"),
        ('{"servers": [], "apps": []}', "this has no kind"),
        (pretty(listed(PODS)), "the files hold no node"),
        (pretty(listed([NODES[0], 5])), r"items\[1\]: expected a Kubernetes object"),
        (yaml.dump(listed([pod("a", "n", priority="high")])), "line 3: this Pod is not valid"),
        (pretty([*NODES, pod("a", "n1", "2GB")]), "pod default/a: cpu: '2GB' has an unknown unit"),
        (pretty([workload("web", 10**9)]), "past the limit of 1,000,000"),
        ('{"kind": "Pod", "x": ' + "[" * 10**6, "nested too deeply"),
        ("kind: " + "[" * 500, "nested more than 100 levels"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_input_is_named(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(text.encode(), tmp_path)


def test_what_is_past_a_limit_is_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(2**32)
    with pytest.raises(InputError, match="larger than the limit of 3,221,225,472 bytes"):
        dump.Dump().read(tmp_path / "huge")
    monkeypatch.setitem(dump._MOST, "Node", 1)
    with pytest.raises(InputError, match="more than 1 of the kind Node"):
        imported(*NODES)


SAMPLE = [
    *decode_yaml((ROOT / "examples/kubernetes/cluster.yaml").read_bytes())["items"],
    *list(cluster(8, 30))[-12:],
    node("node-1", taints=[{"key": "k", "value": "1", "effect": "NoSchedule"}]),
    workload("new", 2, affinity=avoiding("web", ZONE), nodeSelector={"a": "b"}),
    workload("own", 2, affinity=avoiding("own", ZONE), tolerations=[{"key": "k", "value": "1"}]),
    thing("ResourceQuota", "q", {"hard": {"cpu": "1"}, "scopes": ["NotBestEffort"]}),
]
VALUES = st.sampled_from(
    [
        None,
        "",
        " ",
        "a b,",
        "é" * 300,
        "\x00",
        "\ud800",
        -1,
        0,
        10**30,
        0.5,
        True,
        [],
        {},
        [{}],
        "50%",
    ]
)


def places(value, path=()):
    members = value.items() if isinstance(value, dict) else enumerate(value)
    for key, member in members:
        yield (*path, key)
        if isinstance(member, dict | list):
            yield from places(member, (*path, key))


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.sampled_from(list(places(SAMPLE))), VALUES)
def test_any_value_anywhere_gives_a_fleet_or_a_clear_error(path, value):
    parent = objects = copy.deepcopy(SAMPLE)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    try:
        outcome = from_bytes(json.dumps(objects).encode(), {"*": 1})[0]
    except InputError as error:
        outcome = str(error)
    if isinstance(outcome, str):
        assert ": " in outcome
    else:
        assert decode_fleet(encode_fleet(outcome)) == outcome
