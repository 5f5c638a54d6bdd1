"""Which tasks work. An outage is logged once, however many tasks and retries run into it."""

import logging
import threading
from typing import NamedTuple

from mkcp_service.errors import MkcpError
from mkcp_service.redaction import redact
from mkcp_service.store.database import DatabaseError
from mkcp_service.streaming.clients import AccessError, BrokerError

log = logging.getLogger(__name__)


class Trouble(NamedTuple):
    culprit: str
    kind: type[Exception] | None
    detail: str


_STARTING = Trouble("", None, "starting")


class Health:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._troubles: dict[str, Trouble | None] = {}

    def expect(self, task: str) -> None:
        self._troubles[task] = _STARTING

    def problems(self) -> dict[str, str | None]:
        """What keeps each task from working, if anything."""
        with self._lock:
            return {task: trouble and trouble.detail for task, trouble in self._troubles.items()}

    def report_working(self, task: str) -> None:
        if self._troubles[task] is not None:
            with self._lock:
                self._change(task, None)
                if not any(self._troubles.values()):
                    log.info("ready")

    def report_failure(self, task: str, error: Exception) -> None:
        trouble = _diagnose(task, error)
        with self._lock:
            if not any(known and known[:2] == trouble[:2] for known in self._troubles.values()):
                expected = isinstance(error, MkcpError)
                log.error("%s", trouble.detail, exc_info=None if expected else error)
            self._change(task, trouble)

    def _change(self, task: str, trouble: Trouble | None) -> None:
        before = self._culprits()
        self._troubles[task] = trouble
        for culprit in before - self._culprits():
            log.info("%s works again", culprit)

    def _culprits(self) -> set[str]:
        return {trouble.culprit for trouble in self._troubles.values() if trouble} - {""}


def _diagnose(task: str, error: Exception) -> Trouble:
    if isinstance(error, AccessError):
        culprit, detail = "access to the broker", str(error)
    elif isinstance(error, BrokerError):
        culprit, detail = "the broker", f"the broker is unavailable: {error}"
    elif isinstance(error, DatabaseError):
        culprit, detail = "the database", f"the database is unavailable: {error}"
    elif isinstance(error, MkcpError):
        culprit, detail = task, str(error)
    else:
        culprit, detail = task, f"{task} failed: {error!r}"
    return Trouble(culprit, type(error), redact(detail))
