"""The pod's own command, which keeps a solver that lacks memory from taking the daemon along."""

import os
import sys
from pathlib import Path

import psutil
import pytest

from tests.support.daemon import Daemon
from tests.support.deployment import read_yaml
from tests.support.events import app, server
from tests.support.marks import on_sqlite
from tests.support.promise import placed

(CONTAINER,) = read_yaml("kubernetes/deployment.yaml")["spec"]["template"]["spec"]["containers"]
LIMIT = int(CONTAINER["resources"]["limits"]["memory"].removesuffix("Gi")) * 2**30
FIELDS = [({"resourceFieldRef": {"resource": "limits.memory", "divisor": "1Ki"}}, LIMIT // 1024)]


class Pod(Daemon):
    def start(self):
        self._command = [*CONTAINER.get("command", ["mkcp"]), *CONTAINER["args"]]
        self.environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.defpath}"
        for each in CONTAINER["env"]:
            if "valueFrom" in each:
                (value,) = [value for field, value in FIELDS if field == each["valueFrom"]]
                self.environment[each["name"]] = str(value)
            elif not each["name"].startswith("MKCP_"):
                self.environment[each["name"]] = each["value"]
        return super().start()


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts mapped memory as data")
@on_sqlite
def test_the_solver_runs_out_of_memory_before_the_container_and_alone(site, monkeypatch):
    monkeypatch.setattr("tests.support.site.Daemon", Pod)
    daemon = site.serve(solve_grace=10, gap=0.1)
    solver = daemon.solver()
    allowed, _ = solver.rlimit(psutil.RLIMIT_DATA)
    assert LIMIT / 2 < allowed < LIMIT - solver.parent().memory_info().rss

    solver.rlimit(psutil.RLIMIT_DATA, (solver.memory_info().data, allowed))  # as if that were used
    decisions = site.settle(server("s", 5_000), *(app(f"a{n}") for n in range(2_000)))
    assert daemon.metric("mkcp_solver_failures_total") >= 1
    assert placed(decisions)  # by the next solver, under the same daemon
    daemon.stop()
    assert daemon.process.returncode == 0
