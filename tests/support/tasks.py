"""Some of the daemon's tasks in the test's own process, which spares it the solver's start."""

from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial

from mkcp_service.daemon.context import Context
from mkcp_service.daemon.health import Health
from mkcp_service.daemon.supervisor import Supervisor
from mkcp_service.settings import DaemonSettings
from mkcp_service.web.metrics import Metrics
from tests.support.gateway import gateway
from tests.support.store import serve_settings
from tests.support.waiting import wait_for


@dataclass
class Tasks:
    context: Context
    health: Health

    def wait_until_working(self):
        wait_for(lambda: not any(self.health.problems().values()), "the tasks to work", 30)

    def wait_for_problem(self, task, text):
        wait_for(lambda: text in (self.health.problems()[task] or ""), f"{task}: {text}", 30)

    def metric(self, name):
        return self.context.metrics.registry.get_sample_value(name)


@contextmanager
def running(kafka, database, fence=None, **tasks):
    """Each task is a function of the context and its `Task`. With a fence, they lead."""
    # The short lease makes ingest check its topic often.
    settings = serve_settings(kafka=kafka, daemon=DaemonSettings(lease=2))
    context = Context(settings, database, Metrics(), fence=fence)
    context.migrated.set()
    health = Health()
    supervisor = Supervisor(health)
    for name, work in tasks.items():
        supervisor.add(name, partial(work, context))
    supervisor.start()
    try:
        yield Tasks(context, health)
    finally:
        supervisor.shut_down(grace=60)


@contextmanager
def edited(site, edits, **settings):
    """The site's Kafka settings, by way of a gateway that edits the broker's answers."""
    port = int(site.kafka.kafka_bootstrap.rpartition(":")[2])
    with gateway(port, edits=edits) as address:
        yield replace(site.kafka, kafka_bootstrap=address, **settings)
