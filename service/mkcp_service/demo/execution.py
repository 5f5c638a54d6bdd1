"""Runs the example executor for the demo, on steps that only take a moment."""

import queue
import runpy
import threading
import time
from pathlib import Path
from typing import Any, Self

import msgspec

from mkcp_service.errors import MkcpError
from mkcp_service.planning import Step
from mkcp_service.settings import KafkaSettings

_STEP_SECONDS = 0.02
_STOP_SECONDS = 5


class DemoExecutor:
    def __init__(self, kafka: KafkaSettings, folder: Path) -> None:
        example = runpy.run_path(str(_example()))["Executor"]
        self._executor = example(
            kafka.kafka_bootstrap, kafka.topic_prefix, folder / "executor.json"
        )
        self._thread = threading.Thread(target=self._executor.run, args=[self._do], daemon=True)
        self._lock, self._failures = threading.Lock(), queue.SimpleQueue[Step]()
        #: The app whose next start fails.
        self.failing: str | None = None

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.stopping.set()
        self._thread.join(_STOP_SECONDS)

    def take_failures(self) -> list[Step]:
        if not self._thread.is_alive():
            raise MkcpError("the demo's executor has stopped")
        return [self._failures.get() for _ in range(self._failures.qsize())]

    def _do(self, step: dict[str, Any]) -> None:
        time.sleep(_STEP_SECONDS)
        with self._lock:
            if step["action"] == "start" and step["app"] == self.failing:
                self.failing = None
                self._failures.put(msgspec.convert(step, Step))
                raise RuntimeError("the image could not be pulled")


def _example() -> Path:
    """A wheel has it beside this module. A checkout has it at its top level."""
    here = Path(__file__).resolve().parent
    packaged = here / "examples" / "executor.py"
    return packaged if packaged.exists() else here.parents[2] / "examples" / "executor.py"
