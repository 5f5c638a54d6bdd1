"""Two daemons behind PgBouncer in transaction mode."""

import signal

from tests.support.events import app, server
from tests.support.marks import on_postgres
from tests.support.pgbouncer import local_pgbouncer
from tests.support.postgres import stalled
from tests.support.promise import placed
from tests.support.waiting import wait_for

LEASE = 2


@on_postgres
def test_replicas_outlast_a_read_only_spell_and_a_frozen_leader(site, postgres):
    with local_pgbouncer(postgres) as pooler:
        url = pooler.url(site.database_url)
        daemons = [site.start(database_url=url, lease=LEASE) for _ in range(2)]
        for daemon in daemons:
            daemon.wait_until_ready(120)
        site.settle(server("s"), app("before"))

        with postgres.read_only(site.database_url):
            site.send(app("during"))
            for daemon in daemons:
                # Only the first error is logged, and that may be the end of a session.
                wait_for(
                    lambda d=daemon: "read-only transaction" in d.request("/api/status")[1],
                    "the cause in the status",
                )
                assert daemon.request("/healthz")[0] == 200
        assert placed(site.settle()).keys() == {"before", "during"}

        # The leader freezes with the lock that every writer needs.
        with stalled(site.database_url, "INSERT", "plans") as reached:
            site.send(app("frozen"))
            reached()
            (leader,) = wait_for(lambda: [each for each in daemons if each.leads], "the leader")
            leader.send_to_all(signal.SIGSTOP)
        assert placed(site.settle(app("after"))).keys() == {"before", "during", "frozen", "after"}
        assert any(daemon.logged("ended the open transaction") for daemon in daemons)
        leader.send_to_all(signal.SIGCONT)
        leader.wait_for_log("standing by")
        leader.wait_until_ready()
        assert not any(daemon.logged("Traceback") for daemon in daemons)
