"""YAML fleet files."""

import gzip
import json
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mkcp_service.errors import InputError
from mkcp_service.fleet import Fleet, decode_fleet, encode_fleet, read_fleet
from mkcp_service.parsing.yaml_text import decode_yaml, encode_yaml
from tests.support.deployment import ROOT

TEXT = """\
# Norway has two servers.
servers:
  - &usual
    id: 010
    region: no
    capacity: {cpu: 0.3, memory: 1e3}
    labels: {version: 1.10, spot: on}
  - <<: *usual
    id: 1e3
apps:
  - id: a  # a comment
    profit: 010
    demand: {no: 0.1}
    pinned: no
    apart: ~
  - {id: "null", profit: 1e3, demand: {no: 0.2}, pinned: yes, priority: -1}
policy:
  max_disrupted: 10%
"""


def refusal(text, source="f.yaml"):
    with pytest.raises(InputError) as caught:
        decode_fleet(text.encode(), source)
    return str(caught.value)


def test_scalars_mean_what_a_person_meant():
    fleet = decode_fleet(TEXT.encode())
    first, second = fleet.apps.values()
    assert list(fleet.servers) == ["010", "1e3"]
    for server in fleet.servers.values():
        assert (server.region, server.labels) == ("no", {"version": "1.10", "spot": "on"})
        assert server.capacity == {"cpu": Decimal("0.3"), "memory": 1000}
    assert (first.profit, first.pinned, first.apart) == (10, False, None)
    assert (second.id, second.profit, second.pinned, second.priority) == ("null", 1000, True, -1)
    assert first.demand["no"]["cpu"] + second.demand["no"]["cpu"] == Decimal("0.3")


@pytest.mark.parametrize(
    "raw",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.replace("\n", "\r\n").encode(),
        gzip.compress(TEXT.encode()),
        f"---\n{TEXT}...\n---\n".encode(),
    ],
)
def test_any_way_of_saving_it_gives_the_same_fleet(raw):
    assert decode_fleet(raw) == decode_fleet(TEXT.encode())


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.json")), ids=lambda path: path.stem)
def test_a_fleet_written_as_yaml_reads_back(path):
    fleet = read_fleet(path)
    assert decode_fleet(encode_yaml(json.loads(encode_fleet(fleet)))) == fleet


def test_the_name_decides_about_braces_but_json_stays_json():
    assert decode_fleet(b"{servers: [], apps: []}", "f.yml") == Fleet()
    assert "not valid JSON" in refusal("{servers: [], apps: []}", "standard input")
    text = json.dumps({"servers": [{"id": "🛒", "region": "us", "capacity": 1}], "apps": []})
    assert list(decode_fleet(text.encode(), "f.yaml").servers) == ["🛒"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("memory: 1e3", "memory: 2GB", "line 6: servers[0] (id '010').capacity.memory: '2GB'"),
        ("memory: 1e3", "memory: 2GB", "line 8: servers[1] (id '1e3').capacity.memory: '2GB'"),
        ("pinned: no", "pined: no", "line 14: apps[0] (id 'a').pined: unknown field"),
        ("    profit: 010\n", "", "line 11: apps[0] (id 'a').profit: is missing"),
        ("apart: ~", "min_replicas: 2", "line 15: apps[0] (id 'a').min_replicas: 2 is more"),
        ("profit: 010", "profit: 0x10", "line 12: apps[0] (id 'a').profit: expected a number"),
        ("apart: ~", "pinned: yes", "line 15: the key 'pinned' is repeated"),
        ("apart: ~", "selector: !spot", "line 15: '!spot' is a YAML tag"),
        ("apart: ~", "apart: !!python/name:os.system", "is a YAML tag"),
        ("apart: ~", "apart: {{ tag }}", "line 15: a key must be a name"),
        ("apart: ~", "apart: *tag", "line 15: the alias 'tag' names no anchor"),
        ("region: no", "region: *usual", "line 5: the alias 'usual' names no anchor"),
        ("    apart", "\tapart", "line 15, column 1: not valid YAML"),
        ("apart: ~", "apart: é\x01", "line 15: not valid YAML"),
        ("policy:", "---\npolicy:", "line 18: a second YAML document"),
    ],
)
def test_an_error_has_its_line(old, new, message):
    assert message in refusal(TEXT.replace(old, new))


@pytest.mark.parametrize("level", ["[{0}, {0}, {0}, {0}]", "{{<<: [], a: {0}, b: {0}, c: {0}}}"])
def test_aliases_cannot_blow_up(level):
    lines = [f"k{n}: &k{n} {level.format(f'*k{n - 1}')}" for n in range(1, 60)]
    assert "its aliases would make it" in refusal("\n".join(["k0: &k0 word", *lines]))


def test_nesting_is_limited_with_aliases_too():
    assert "nested more than 100 levels" in refusal("apps: " + "[" * 500)
    assert "nest" in refusal("apps: " + "[" * 10**6)  # libyaml may have a limit of its own
    lines = [f"k{n}: &k{n} [*k{n - 1}]" for n in range(1, 200)]
    assert "nested more than 100 levels" in refusal("\n".join(["k0: &k0 word", *lines]))


DOCUMENTS = st.recursive(
    st.none() | st.text() | st.sampled_from(["no", "010", "~", "null", "", "<<", "1e3", "- a"]),
    lambda inner: st.lists(inner) | st.dictionaries(st.text() | st.just("<<"), inner),
    max_leaves=12,
)
PIECES = st.sampled_from([*"\n\t -:[]{},#&*!|>?'\"%@`\\\x00é", "<<", "*usual", "---\n", "!%ff "])


@settings(max_examples=100, derandomize=True, deadline=None)
@given(DOCUMENTS)
def test_what_the_library_writes_is_read_back(value):
    assert decode_yaml(encode_yaml({"key": value})) == {"key": value}


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, len(TEXT)), st.integers(0, 9), PIECES), max_size=3))
def test_any_damage_gives_a_fleet_or_an_error_that_names_the_file(edits):
    text = TEXT
    for place, length, piece in edits:
        text = text[:place] + piece + text[place + length :]
    try:
        fleet = decode_fleet(text.encode(), "f.yaml")
    except InputError:
        assert refusal(text).startswith("f.yaml")
    else:
        assert decode_fleet(encode_fleet(fleet)) == fleet
