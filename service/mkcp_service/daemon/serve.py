"""Starts the daemon's parts, and stops them on a signal."""

import gc
import logging
import signal
import time
from functools import partial
from importlib.metadata import version

from mkcp_service.daemon.audit import audit_placements
from mkcp_service.daemon.context import Context
from mkcp_service.daemon.health import Health
from mkcp_service.daemon.ingest import ingest
from mkcp_service.daemon.interim import run_interims
from mkcp_service.daemon.leadership import Leadership
from mkcp_service.daemon.planning import Planning
from mkcp_service.daemon.publishing import publish
from mkcp_service.daemon.supervisor import Supervisor
from mkcp_service.daemon.topic_watch import TopicWatch
from mkcp_service.errors import MkcpError
from mkcp_service.logs import configure_logging
from mkcp_service.messages import Channel
from mkcp_service.settings import ServeSettings
from mkcp_service.store.database import Database
from mkcp_service.store.lease import lock_sqlite_file
from mkcp_service.web.metrics import Metrics
from mkcp_service.web.reports import DaemonView
from mkcp_service.web.routes import Routes
from mkcp_service.web.server import serve_http

log = logging.getLogger(__name__)

_GRACE_SECONDS = 5
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def run_daemon(settings: ServeSettings) -> None:
    """Returns after SIGTERM or SIGINT."""
    signals: list[int] = []  # a handler may not take locks, so it sets no event
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda received, _: signals.append(received))
    configure_logging(settings.log)

    database = Database(settings.database.url())
    context = Context(settings, database, Metrics())
    health = Health()
    supervisor = Supervisor(health)
    planning = Planning(context)
    supervisor.add("lease", Leadership(context, health))
    supervisor.add("ingest", partial(ingest, context))
    supervisor.add("planning", planning)
    if not settings.daemon.dry_run:
        supervisor.add("interim", partial(run_interims, context, planning))
        supervisor.add("publishing", partial(publish, context, [Channel.PLANS, Channel.PLACEMENTS]))
        supervisor.add("audit", partial(audit_placements, context))
    supervisor.add("dead-letters", partial(publish, context, [Channel.DEAD_LETTERS]))
    supervisor.add("topics", topics := TopicWatch(context))
    view = DaemonView(
        database,
        settings.terms(),
        health.problems,
        lambda: context.fence is not None,
        topics.warnings,
    )

    with (
        lock_sqlite_file(database),
        serve_http(settings.http, Routes(view, context.metrics)) as address,
    ):
        log.info(
            "mkcp %s: broker %s, topics %s.*, database %s, HTTP on %s",
            *(version("mkcp"), settings.kafka.kafka_bootstrap, settings.kafka.topic_prefix),
            *(database, address),
        )
        # Ingest makes many short-lived objects and hardly a cycle: collecting would slow it.
        gc.freeze()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        supervisor.start()
        while supervisor.alive and not signals and not supervisor.stop.is_set():
            time.sleep(0.1)
        log.info("stopping")
        supervisor.shut_down(_GRACE_SECONDS)
        planning.close()
    database.close()
    if not signals:
        raise supervisor.fatal or MkcpError("one of the daemon's threads has ended")
