"""What producers and consumers are given: the schemas, the kcat line and the example executor."""

import json
import os
import re
import subprocess
import sys
from contextlib import contextmanager

import pytest

from mkcp_service.messages import Message
from tests.support import promise
from tests.support.deployment import ROOT, operations_manual
from tests.support.events import app, withdrawn
from tests.support.programs import program
from tests.support.schemas import validator
from tests.support.site import Site
from tests.support.waiting import wait_for


@contextmanager
def executor(site, folder, script="examples/executor.py"):
    """Runs the example, and gives its process. Its steps are added to steps.jsonl."""
    settings = {
        "MKCP_KAFKA_BOOTSTRAP": site.kafka.kafka_bootstrap,
        "MKCP_TOPIC_PREFIX": site.kafka.topic_prefix,
    }
    command = [sys.executable, ROOT / script, folder / "state.json"]
    with (folder / "steps.jsonl").open("a") as steps:
        process = subprocess.Popen(
            command, env=os.environ | settings, stdout=steps, stderr=subprocess.PIPE, text=True
        )
    with process:
        try:
            yield process
        finally:
            process.kill()


def steps_up_to(plan_id, folder):
    state = folder / "state.json"
    wait_for(
        lambda: state.exists() and json.loads(state.read_text())["plan_id"] == plan_id,
        "the executor",
    )
    return [json.loads(line) for line in (folder / "steps.jsonl").read_text().splitlines()]


def kcat_line(beginning, site):
    """Runs a line of the manual against the site, and returns its output."""
    program("kcat", package="kcat")
    (line,) = [each for each in operations_manual().splitlines() if each.startswith(beginning)]
    line, replaced = re.subn(
        r"-b 127\.0\.0\.1:9092 -t mkcp\.",
        f"-b {site.kafka.kafka_bootstrap} -t {site.kafka.topic_prefix}.",
        line,
    )
    assert replaced == 1
    return subprocess.check_output(line, shell=True, text=True, timeout=90)


def test_real_records_fit_their_schemas(shared_site, daemon):
    shared_site.send_raw([Message(b"bad", b"{"), Message(b"large", b"x" * 950_000)])
    shared_site.settle()
    for channel in ("plans", "placements"):
        values = [record.value for record in shared_site.records(channel) if record.value]
        assert values
        for value in values:
            validator(channel).validate(json.loads(value))
    letters = [{k: v.decode() for k, v in r.headers} for r in shared_site.records("dead-letters")]
    for headers in letters:
        validator("dead-letters").validate(headers)
    assert set().union(*letters) == validator("dead-letters").schema["properties"].keys()
    validator("fleet-file").validate(daemon.get("/api/fleet"))


def test_the_manuals_kcat_line_publishes_to_the_partition_that_mkcp_would(shared_site, daemon):
    try:
        kcat_line("echo ", shared_site)
        assert shared_site.settle()["blog"]["status"] == "placed"
    finally:
        shared_site.settle(withdrawn("blog"))
    partitions = [each.partition for each in shared_site.records("events") if each.key == b"blog"]
    assert partitions == [partitions[0]] * 2


def test_the_runbooks_kcat_line_shows_why_an_event_was_refused(shared_site, daemon):
    shared_site.settle(app("misspelt", "2GB"))
    assert "error=data.demand.us: '2GB'" in kcat_line("kcat -C ", shared_site)


@pytest.mark.parametrize("folder", ["examples", "tests/compatibility/released"])
def test_the_executor_follows_the_daemon_to_its_placements(shared_site, daemon, tmp_path, folder):
    with executor(shared_site, tmp_path, f"{folder}/executor.py"):
        steps = steps_up_to(daemon.metric("mkcp_plan_id"), tmp_path)
    running = promise.replay([{"plan_id": 0, "steps": steps, "corrections": []}])
    assert running == promise.placed(shared_site.decisions()) != {}


def test_the_executor_joins_parts_skips_repeats_resumes_and_stops_at_a_hole(bootstrap, tmp_path):
    def send(*parts):
        values = [
            {"plan_id": plan, "part": part, "parts": of, "steps": [{"app": f"{plan}.{part}"}]}
            for plan, part, of in parts
        ]
        site.send_raw([Message(None, json.dumps(value).encode()) for value in values], "plans")

    with Site(bootstrap, f"sqlite:///{tmp_path}/unused.db", tmp_path) as site:
        send((1, 1, 2), (1, 1, 2), (1, 2, 2), (1, 2, 2), (2, 1, 2))
        with executor(site, tmp_path):
            assert [step["app"] for step in steps_up_to(1, tmp_path)] == ["1.1", "1.2"]
        send((1, 2, 2), (2, 2, 2), (4, 1, 1))
        with executor(site, tmp_path) as process:
            assert "plan 3 is no longer in" in process.communicate(timeout=90)[1]
        assert [step["app"] for step in steps_up_to(2, tmp_path)] == ["1.1", "1.2", "2.1", "2.2"]
