"""The task that migrates the database, then competes for the lease and keeps it."""

import logging

from mkcp_service.daemon.context import Context
from mkcp_service.daemon.supervisor import Task
from mkcp_service.store import lease
from mkcp_service.store.migrate import migrate

log = logging.getLogger(__name__)


class Leadership:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._held: int | None = None  # outlives an outage, after which it may still be good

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
        if self._held is None:
            self._held = lease.acquire(database, seconds)
            if self._held is not None:
                log.info("this replica leads now (fence %d)", self._held)
        elif not lease.renew(database, self._held, seconds):
            log.warning("another replica has taken the lead; standing by")
            self._held = None
        return self._held
