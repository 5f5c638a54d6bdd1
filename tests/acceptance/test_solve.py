"""`mkcp solve` as a user runs it."""

import gzip
import json
import os
import pty
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

pytestmark = pytest.mark.usefixtures("warm_engine")

MKCP = Path(sys.executable).with_name("mkcp")
EXAMPLE = Path(__file__).parents[2] / "examples" / "two-regions.json"


def solve(*arguments, stdin=None):
    command = [MKCP, "solve", "--time-limit", "1", *arguments]
    return subprocess.run(command, input=stdin, capture_output=True)


def test_the_plan_goes_to_standard_output_and_the_summary_to_standard_error():
    done = solve("-", stdin=gzip.compress(EXAMPLE.read_text().encode("utf-16")))
    assert (done.returncode, json.loads(done.stdout)["profit"]) == (0, 223)
    assert b"4 placed, 2 rejected (1 outbid, 1 too_large)" in done.stderr
    assert b"\x1b" not in done.stderr


def test_without_polish_the_plan_is_the_rounding(tmp_path):
    done = solve(EXAMPLE, "--no-polish", "--seed", "7", "--output", tmp_path / "plan.json.gz")
    assert (done.returncode, done.stdout) == (0, b"")
    plan = json.loads(gzip.decompress((tmp_path / "plan.json.gz").read_bytes()))
    assert plan["stages"][-1]["name"] == "rounding"
    assert plan["stages"][-1]["profit"] == plan["profit"]


def test_a_terminal_shows_progress_and_the_users_text_as_text(tmp_path):
    region = "[red]us[/bold]\u202e"
    servers = [{"id": "s", "region": region, "capacity": 2}]
    apps = [{"id": "a", "profit": 1, "demand": {region: 1}}]
    (tmp_path / "[b]").write_text(json.dumps({"servers": servers, "apps": apps}))
    screen, terminal = pty.openpty()
    command = [MKCP, "solve", "[b]", "--output", "plan.json"]
    environment = {"TERM": "xterm", "COLUMNS": "120", "PYTHONUTF8": "1"}
    shown = b""
    with subprocess.Popen(command, stderr=terminal, cwd=tmp_path, env=os.environ | environment):
        os.close(terminal)
        with suppress(OSError):  # Linux reports the end of a terminal as an error
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert b"Reading [b]" in shown
    assert b"Solving: profit 1.00" in shown
    assert rb"[red]us[/bold]\u202e: cpu 50.0%" in shown


def test_a_bad_fleet_lists_its_problems_and_leaves_the_old_plan(tmp_path):
    (tmp_path / "plan.json").write_text("old")
    bad = EXAMPLE.read_text().replace('"64Gi"', '"64GB"').replace('"profit": 8', '"proft": 8')
    done = solve("-", "--output", tmp_path / "plan.json", stdin=bad.encode())
    assert done.returncode == 2
    assert b"servers[0] (id 'us-1').capacity.memory: '64GB'" in done.stderr
    assert b"did you mean 'profit'?" in done.stderr
    assert (tmp_path / "plan.json").read_text() == "old"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.json"], "cannot read missing.json"),
        (["fleet.json", "--gap", "5"], "the gap must be from 0 to 1"),
        (["fleet.json", "--output", "missing/plan.json"], "its folder does not exist"),
        (["fleet.json", "--output", "./fleet.json"], "it is the fleet file"),
    ],
)
def test_bad_arguments_are_refused_before_solving(arguments, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("fleet.json").write_bytes(EXAMPLE.read_bytes())
    done = solve(*arguments)
    assert done.returncode == 2
    assert cause in done.stderr.decode()
