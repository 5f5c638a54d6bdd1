"""Which tasks work. An outage is logged once, however many tasks and retries run into it."""

import logging
import threading
from typing import NamedTuple

from mkcp_service.errors import MkcpError
from mkcp_service.redaction import redact
from mkcp_service.store.database import DatabaseError
from mkcp_service.streaming.clients import AccessError, BrokerError

log = logging.getLogger(__name__)


class Failure(NamedTuple):
    component: str
    kind: type[Exception] | None
    detail: str


_STARTING = Failure("", None, "starting")


class Health:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._failures: dict[str, Failure | None] = {}

    def expect(self, task: str) -> None:
        self._failures[task] = _STARTING

    def problems(self) -> dict[str, str | None]:
        """What keeps each task from working, if anything."""
        with self._lock:
            return {task: failure and failure.detail for task, failure in self._failures.items()}

    def report_working(self, task: str) -> None:
        if self._failures[task] is not None:
            with self._lock:
                self._change(task, None)
                if not any(self._failures.values()):
                    log.info("ready")

    def report_failure(self, task: str, error: Exception) -> None:
        failure = _diagnose(task, error)
        with self._lock:
            if not any(known and known[:2] == failure[:2] for known in self._failures.values()):
                expected = isinstance(error, MkcpError)
                log.error("%s", failure.detail, exc_info=None if expected else error)
            self._change(task, failure)

    def _change(self, task: str, failure: Failure | None) -> None:
        before = self._failing_components()
        self._failures[task] = failure
        for component in before - self._failing_components():
            log.info("%s works again", component)

    def _failing_components(self) -> set[str]:
        return {failure.component for failure in self._failures.values() if failure} - {""}


def _diagnose(task: str, error: Exception) -> Failure:
    if isinstance(error, AccessError):
        component, detail = "access to the broker", str(error)
    elif isinstance(error, BrokerError):
        component, detail = "the broker", f"the broker is unavailable: {error}"
    elif isinstance(error, DatabaseError):
        component, detail = "the database", f"the database is unavailable: {error}"
    elif isinstance(error, MkcpError):
        component, detail = task, str(error)
    else:
        component, detail = task, f"{task} failed: {error!r}"
    return Failure(component, type(error), redact(detail))
