"""Several daemons on one PostgreSQL."""

import signal
import time

from mkcp_service.messages import Message
from tests.support import promise
from tests.support.events import app, churn, server, withdrawn
from tests.support.marks import on_postgres
from tests.support.postgres import stalled
from tests.support.waiting import wait_for

LEASE = 5


def partitions_of(daemon):
    return {sample.labels["partition"] for sample in daemon.samples("mkcp_consumer_lag_records")}


def sole_leader(daemons):
    def found():
        leaders = [daemon for daemon in daemons if daemon.leads]
        return len(leaders) == 1 and leaders[0]

    return wait_for(found, "one leader")


@on_postgres
def test_replicas_share_the_partitions_and_one_plans(site):
    daemons = [site.start(lease=LEASE, max_disrupted=0) for _ in range(3)]  # all migrate at once
    for daemon in daemons:
        daemon.wait_until_ready(120)
    wait_for(lambda: [len(partitions_of(d)) for d in daemons] == [2, 2, 2], "an even share")
    assert len(set().union(*map(partitions_of, daemons))) == 6

    events = churn(seed=6, count=600, apps=60, servers=6)
    site.settle(*events[:300])
    counts = [daemon.metric("mkcp_events_total") for daemon in daemons]
    assert (sum(counts), all(counts)) == (300, True)
    leader = sole_leader(daemons)
    assert [bool(daemon.samples("mkcp_plan_profit")) for daemon in daemons].count(True) == 1

    # However long a solve takes, every replica keeps its partitions and reads on.
    shares = list(map(partitions_of, daemons))
    leader.solver().suspend()
    suspended = time.monotonic()
    for count, each in enumerate(events[300:310], 1):  # spread over more than a lease
        site.send(each)
        site.wait_until_read()
        time.sleep(max(0, suspended + count * LEASE / 8 - time.monotonic()))
    assert (list(map(partitions_of, daemons)), leader.leads) == (shares, True)
    leader.solver().resume()

    site.send(*events[310:])
    leader.kill()
    daemons.remove(leader)
    site.check_outcome(events, sole_leader(daemons))
    assert not any(daemon.logged("Traceback") for daemon in site.daemons)


@on_postgres
def test_a_paused_leader_stores_nothing_and_does_not_get_the_last_word(site):
    old = site.serve(lease=2)
    new = site.start(lease=2)
    site.settle(server("s1"))
    site.settle(app("moves"), app("leaves"))
    stale = site.records("placements")
    new.wait_until_ready(120)
    old, new = sorted([old, new], key=lambda daemon: not daemon.leads)

    # It freezes in the middle of storing a plan, with the lock that every writer needs.
    with stalled(site.database_url, "INSERT", "plans") as reached:
        site.send(app("frozen"))
        reached()
        old.send_to_all(signal.SIGSTOP)
    decisions = site.settle(server("s2"), server("s1", state="draining"), withdrawn("leaves"))
    assert promise.placed(decisions) == {"moves": {"us": "s2"}, "frozen": {"us": "s2"}}
    plans = site.plans()

    old.send_to_all(signal.SIGCONT)
    old.wait_for_log("standing by")
    old.wait_until_ready()
    assert (site.settle(), site.plans()) == (decisions, plans)

    # Had it been paused with records in its producer, it would send them now. Kafka takes them.
    site.send_raw([Message(r.key, r.value, tuple(r.headers)) for r in stale], "placements")
    new.wait_for_metric(2, "mkcp_repaired_placements_total")
    assert site.settle() == decisions

    # A leader that stops cleanly hands over.
    new.stop()
    assert site.settle(app("last"))["last"]["status"] == "placed"
