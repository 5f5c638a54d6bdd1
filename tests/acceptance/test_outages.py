"""The broker and the database are away at the start, and restart under load."""

import json
import signal
from contextlib import contextmanager

from tests.support import postgres as pg
from tests.support.events import app, churn, server
from tests.support.gateway import PASSWORD, USER, gateway
from tests.support.site import Site
from tests.support.waiting import wait_for


@contextmanager
def away(service):
    service.stop()
    try:
        yield
    finally:
        service.start().wait_until_ready()


def wait_for_trouble(daemon, culprit, tasks):
    def reported():
        problems = daemon.get("/api/status")["problems"].values()
        return sum(f"{culprit} is unavailable" in problem for problem in problems) >= tasks

    wait_for(reported, f"{tasks} task(s) to miss {culprit}")
    assert (daemon.request("/readyz")[0], daemon.request("/healthz")[0]) == (503, 200)
    assert daemon.metric("mkcp_task_up") < len(daemon.samples("mkcp_task_up"))


def test_the_daemon_waits_for_both_and_recovers_alone(own_broker, postgres, tmp_path, warm_engine):
    events = churn(seed=5, count=900, apps=60, servers=6)
    with Site(own_broker.address, postgres.new_database(), tmp_path) as site:
        with away(own_broker), away(postgres):
            daemon = site.start(max_disrupted=0, lease=2)
            daemon.wait_for_log("the database is unavailable")
            wait_for_trouble(daemon, "the broker", tasks=3)
            assert daemon.logged("ERROR") == 2
        daemon.wait_until_ready(120)

        # The database goes while a batch is half written.
        with pg.stalled(site.database_url, "UPDATE", "positions") as reached:
            site.send(*events[:300])
            reached()
            postgres.stop()
        with away(postgres):
            site.send(*events[300:600])
            # The lease and ingest. Without the lease, the other tasks stand by.
            wait_for_trouble(daemon, "the database", tasks=2)
            assert daemon.logged("ERROR   the database is unavailable") == 2
        daemon.wait_until_ready()
        site.settle()

        # The broker goes with a plan on its way into the outbox.
        with pg.stalled(site.database_url, "INSERT", "plans") as reached:
            site.send(*events[600:])
            reached()
            own_broker.stop()
        with away(own_broker):
            wait_for_trouble(daemon, "the broker", tasks=1)
            daemon.wait_for_metric(1, "mkcp_outbox_messages", topic="plans")
            assert daemon.logged("ERROR   the broker is unavailable") == 2
        site.check_outcome(events, daemon.wait_until_ready())

        with away(own_broker), away(postgres):
            daemon.process.send_signal(signal.SIGTERM)
            assert daemon.process.wait(timeout=10) == 0
        assert not daemon.logged("Traceback")
        assert not daemon.logged(pg.PASSWORD)


def test_no_password_reaches_the_log_or_http(own_broker, postgres, tmp_path, warm_engine):
    (tmp_path / "password").write_text(f"{PASSWORD}\n")
    with (
        gateway(own_broker.port, mechanism="PLAIN") as address,
        Site(own_broker.address, postgres.new_database(), tmp_path) as site,
    ):
        daemon = site.serve(
            kafka_bootstrap=address,
            kafka_security_protocol="SASL_PLAINTEXT",
            kafka_sasl_mechanism="PLAIN",
            kafka_username=USER,
            kafka_password_file=tmp_path / "password",
            log_level="debug",
            log_format="json",
        )
        assert site.settle(server("s"), app("a"))["a"]["status"] == "placed"
        with away(postgres):
            wait_for_trouble(daemon, "the database", tasks=1)
            pages = [daemon.request(path)[1] for path in ("/metrics", "/api/status", "/api/fleet")]
        daemon.stop()
    log = daemon.log.read_text()
    assert {"debug", "info", "error"} <= {json.loads(line)["level"] for line in log.splitlines()}
    assert not any(secret in text for secret in (PASSWORD, pg.PASSWORD) for text in [log, *pages])
