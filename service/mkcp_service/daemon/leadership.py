"""The task that migrates the database, then competes for the lease and keeps it."""

import logging
import time

from mkcp_service.daemon.context import Context
from mkcp_service.daemon.health import Health
from mkcp_service.daemon.supervisor import Task
from mkcp_service.store import lease, readers
from mkcp_service.store.migrate import migrate

log = logging.getLogger(__name__)


class Leadership:
    def __init__(self, context: Context, health: Health) -> None:
        self._context, self._health = context, health
        self._last_able = time.monotonic()
        self._held: int | None = None  # kept through an outage, as it may still be valid

    def __call__(self, task: Task) -> None:
        context = self._context
        if not context.migrated.is_set():
            migrate(context.database)
            context.migrated.set()
        try:
            while task.running:
                context.fence = self._compete()
                task.works()
                task.pause(min(1, context.settings.daemon.lease / 4))
        finally:
            context.fence = None
        if self._held is not None:
            lease.release(context.database, self._held)

    def _compete(self) -> int | None:
        database, seconds = self._context.database, self._context.settings.daemon.lease
        if database.shared and lease.disconnect_frozen_replicas(database, seconds):
            log.warning("ended the open transaction of a replica that has stopped responding")
        should_yield = self._should_yield()
        if self._held is None:
            self._held = None if should_yield else lease.acquire(database, seconds)
            if self._held is not None:
                log.info("this replica leads now (fence %d)", self._held)
        elif should_yield and time.monotonic() - self._last_able > seconds:
            log.warning("this replica cannot plan, and another may; standing by")
            lease.release(database, self._held)
            self._held = None
        elif not lease.renew(database, self._held, seconds):
            log.warning("another replica has taken the lead; standing by")
            self._held = None
        return self._held

    def _should_yield(self) -> bool:
        """Whether we lack the broker or a warm solver, while another replica has the broker."""
        problems = self._health.problems()
        if not problems["ingest"] and not problems["planning"]:
            self._last_able = time.monotonic()
            return False
        return readers.others_read(self._context.database)
