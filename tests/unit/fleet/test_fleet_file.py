import gzip
import json
import pickle
import subprocess
import sys
from decimal import Decimal

import pytest

from mkcp_service.errors import InputError
from mkcp_service.fleet import (
    App,
    Policy,
    decode_app,
    decode_fleet,
    decode_server,
    encode_fleet,
    encode_record,
    fleet_file,
    read_fleet,
)

CLEAN = """{
  "servers": [{"id": "7", "region": "são-paulo", "capacity": {"cpu": 0.3, "memory": "2Gi"},
               "state": "cordoned", "labels": {"rack": "4", "fast": "true"}}],
  "apps": [
    {"id": "商店:🛒", "profit": 120.5, "demand": {"são-paulo": {"cpu": "100m"}},
     "running_on": {"são-paulo": "7"}, "pinned": true, "groups": ["g"], "covers": ["m"]},
    {"id": "b", "profit": 0, "demand": {"são-paulo": 2}, "selector": {"rack": "4"}, "apart": "x",
     "running_on": {}}
  ],
  "limits": {"g": 5}, "markets": {"m": 300},
  "overlaps": [{"apps": ["商店:🛒", "b"], "loss": 15}],
  "policy": {"move_cost": 0.02, "max_disrupted": "12.5%"}
}"""
FLEET = decode_fleet(CLEAN.encode())


def error_of(text):
    with pytest.raises(InputError) as caught:
        decode_fleet(text if isinstance(text, bytes) else text.encode(), "f.json")
    return str(caught.value)


def test_every_field_is_read():
    assert FLEET.servers["7"].capacity == {"cpu": Decimal("0.3"), "memory": 2**31}
    assert FLEET.apps["b"] == App("b", 0, {"são-paulo": {"cpu": 2}}, {}, {"rack": "4"}, "x")
    assert FLEET.apps["商店:🛒"].pinned
    assert (FLEET.limits, FLEET.markets) == ({"g": 5}, {"m": 300})
    assert FLEET.overlaps == {("b", "商店:🛒"): 15}
    assert FLEET.policy == Policy(0.02, 0.1, "12.5%")


def test_a_fleet_survives_writing_and_pickling():
    assert decode_fleet(encode_fleet(FLEET)) == pickle.loads(pickle.dumps(FLEET)) == FLEET
    assert [decode_app(encode_record(app)) for app in FLEET.apps.values()] == [*FLEET.apps.values()]
    assert decode_server(encode_record(FLEET.servers["7"])) == FLEET.servers["7"]


def test_equal_records_have_one_canonical_form():
    other = CLEAN.replace('"cpu": 0.3, "memory": "2Gi"', '"memory": "2048Mi", "cpu": "300.0m"')
    twin = decode_fleet(other.encode()).servers["7"]
    assert encode_record(twin) == encode_record(FLEET.servers["7"])


@pytest.mark.parametrize(("share", "running", "count"), [("10%", 30, 3), ("10%", 31, 4), (7, 2, 7)])
def test_a_share_of_the_running_apps_is_rounded_up(share, running, count):
    assert Policy(max_disrupted=share).budget(running) == count


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_encodings_and_line_ends_do_not_matter(encoding):
    saved = CLEAN.replace("\n", "\r\n").encode(encoding)
    assert decode_fleet(saved) == decode_fleet(gzip.compress(saved)) == FLEET


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("120.5", '" 120.50 "'),
        ('"100m"', '" 100m "'),
        ('"7"', "7"),
        ('"7"', '" 7 "'),
        ('"4"', "4"),
        ('"region": "são', '"region": "sa\u0303o'),
        ('"true"', "true"),
        ('"pinned": true', '"pinned": "TRUE"'),
        ('"cordoned"', '"Cordoned"'),
        ('"g": 5', '"g": "5"'),
        ('"12.5%"', '"12.5 %"'),
        ('["g"]', '["g", "g"]'),
        ('"apart": "x"', '"apart": "x", "groups": null'),
        ("商店:", "\\u5546店\\u003a"),
        ('"loss": 15}', '"loss": 10}, {"apps": ["b", "商店:🛒"], "loss": 5}'),
    ],
)
def test_spellings_that_mean_the_same(clean, typed):
    assert clean in CLEAN
    assert decode_fleet(CLEAN.replace(clean, typed).encode()) == FLEET


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ('"2Gi"', '"2GB"', "servers[0] (id '7').capacity.memory: '2GB' has an unknown unit"),
        ("120.5", '"120,5"', "apps[0] (id '商店:🛒').profit: '120,5' is ambiguous"),
        ("120.5", "120,5", "line 5, column 34: not valid JSON: write a decimal point"),
        ("120.5", "NaN", "profit: NaN is not a finite number"),
        ("120.5", "1e999999999999999999999", "far out of range"),
        ("120.5", "9" * 5000, "far out of range"),
        ("120.5", "null", "profit: expected a number, got null"),
        ('"selector"', '"selecter"', "selecter: unknown field; did you mean 'selector'?"),
        ('"cordoned"', '"cordonned"', "did you mean 'cordoned'?"),
        ('"id": "b"', '"id": "商店:🛒"', "apps[1] (id '商店:🛒'): the id '商店:🛒' is repeated"),
        ('"id": "b"', '"id": 1.5', "id: expected a name in quotes"),
        ('"id": "b"', '"id": " "', "cannot be empty"),
        ('"id": "b"', '"id": "b\\u0000"', "U+0000"),
        ('"id": "b"', '"id": "\\ud800"', "U+D800"),
        ('"id": "b"', f'"id": "{"b" * 257}"', "longer than 256"),
        ('"profit": 0', '"profit": 0, "profit": 1', "(id 'b').profit: this key is repeated"),
        ('"profit": 0', '"profit": 0, "profit": 1, "covers": ["\\u003a"]', "key is repeated"),
        ('"cpu": 0.3', '"cpu": 0.3, " cpu": 1', "key is repeated"),
        ('"cpu": 0.3', '"cpu": 0.3, "cpu": 1', "capacity.cpu: this key is repeated"),
        ('"profit": 0, ', "", "profit: is missing"),
        ('{"são-paulo": 2}', "2", 'expected an object of regions, such as {"us": 2}'),
        ('{"são-paulo": 2}', "{}", "names no region"),
        ('["g"]', '"g"', "groups: expected a list of names"),
        ('"loss": 15', '"loss": -1', "overlaps[0].loss: -1 is negative"),
        ('["商店:🛒", "b"]', '["b", "b"]', "'b' cannot overlap with itself"),
        ('"12.5%"', "0.1", "a whole number of apps, or a share such as '10%'"),
        ('"12.5%"', '"101%"', "more than 100%"),
        ('"g": 5}', '"g": 5,}', "remove the comma"),
        ('"limits"', '// note\n"limits"', "no comments"),
        ('"limits"', "'limits'", "straight double quotes"),
        ('"12.5%"}\n}', '"12.5%"}', "ends too early"),
    ],
    ids=lambda text: ascii(text[:20]),
)
def test_an_error_gives_the_place_the_cause_and_the_fix(clean, typed, message):
    assert clean in CLEAN
    assert message in error_of(CLEAN.replace(clean, typed))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"[]", "expected an object with servers, apps, got a list"),
        (b"[" * 200_000, "nested too deeply"),
        ('{"apps":\n["é"]}'.encode("cp1252"), "line 2: byte 0xe9 is not valid UTF-8"),
        (gzip.compress(CLEAN.encode())[:-20], "damaged gzip"),
    ],
    ids=["empty", "list", "nested", "code page", "cut gzip"],
)
def test_files_that_hold_no_fleet(content, message):
    assert message in error_of(content)


def test_true_is_not_taken_for_a_one_that_was_seen_before():
    servers = [{"id": n, "region": "us", "capacity": size} for n, size in enumerate([1, True])]
    assert "got true" in error_of(json.dumps({"servers": servers, "apps": []}))


def test_all_errors_are_reported_at_once_up_to_a_cap():
    def report(count):
        apps = [{"id": n, "profit": -1, "demand": {"us": "1,5"}} for n in range(count)]
        return error_of(json.dumps({"servers": [], "apps": apps})).splitlines()

    assert (report(3)[0], len(report(3))) == ("f.json has 6 problems:", 7)
    assert (report(999)[0], len(report(999))) == ("f.json has more than 50 problems:", 51)


def test_errors_hold_no_control_characters():
    app = {"id": "\x1b[2J", "\x1b[31m": 1, "demand": {"\n": "\x9b"}}
    lines = error_of(json.dumps({"servers": [], "apps": [app]})).split("\n")
    assert len(lines) == 5
    assert all(line.isprintable() for line in lines)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_an_oversized_file_or_a_gzip_bomb_is_refused(pack, tmp_path, monkeypatch):
    monkeypatch.setattr(fleet_file, "MAX_FILE_BYTES", 100_000)
    (tmp_path / "f").write_bytes(pack(b" " * 5_000_000))
    with pytest.raises(InputError, match="larger than the limit of 100,000 bytes"):
        read_fleet(tmp_path / "f")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*nothing\.json: No such file"):
        read_fleet(tmp_path / "nothing.json")


def test_the_package_is_light_to_import():
    probe = "import sys, mkcp_service.fleet; print({'mkcp_engine', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", probe], text=True).strip() == "set()"
