"""Runs a rival in a process of its own, and ends it if it takes too long or too much memory.

The child is given two paths. The first holds the problem, a `start` plan and `seconds`, as JSON.
To the second it writes its `plan`, the `seconds` that it solved for and its `version`, and if it
has them a `bound` and a `trace` of (seconds, profit).
"""

import json
import subprocess
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from benchmarks.rivals.problem import Ints, NoResultError, Problem

_GRACE_SECONDS = 90  # to build the model and to notice the limit
_POLL_SECONDS = 0.2


def run_guarded(
    command: list[str],
    problem: Problem,
    start: Ints,
    seconds: float,
    gibibytes: float,
    grace: float = _GRACE_SECONDS,
    **more: object,
) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        task, answer, log = (Path(folder, name) for name in ("task", "answer", "log"))
        task.write_text(
            json.dumps(problem.as_json() | {"start": start.tolist(), "seconds": seconds} | more)
        )
        with log.open("wb") as output:
            child = subprocess.Popen([*command, task, answer], stdout=output, stderr=output)
        try:
            _watch(child, seconds + grace, gibibytes)
        finally:
            child.kill()
            child.wait()
        if child.returncode:
            last_words = log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise NoResultError(f"it ended with status {child.returncode}: {last_words}")
        return json.loads(answer.read_text())


def _watch(child: subprocess.Popen[bytes], seconds: float, gibibytes: float) -> None:
    deadline = time.monotonic() + seconds
    while child.poll() is None:
        if time.monotonic() > deadline:
            raise NoResultError(f"stopped, with no answer after {seconds:g} s")
        with suppress(psutil.NoSuchProcess):
            if psutil.Process(child.pid).memory_info().rss > gibibytes * 2**30:
                raise NoResultError(f"stopped, as it took more than {gibibytes:.3g} GiB")
        time.sleep(_POLL_SECONDS)
