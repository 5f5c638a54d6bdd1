"""Runs rounds of planning in the test's process, and reads the outbox in place of the topics."""

import json
import time
from dataclasses import asdict
from unittest.mock import patch

from mkcp_service.daemon import rounds
from mkcp_service.messages import Channel
from mkcp_service.settings import DaemonSettings, PolicySettings, SolveSettings
from mkcp_service.store import lease, outbox
from tests.support import promise
from tests.support.events import done
from tests.support.store import apply, serve_settings
from tests.support.web import routes_over

TIMEOUT, DELAY = 60, 10


class Leader:
    def __init__(self, database, **settings):
        self.database, self.now = database, time.time()
        self.sent = {Channel.PLANS: [], Channel.PLACEMENTS: []}
        self.fence = lease.acquire(database, 0)
        self.restart(**settings)

    def restart(self, **settings):
        """With these settings of the policy and of the daemon. The clock stands still."""
        policy = {name: settings.pop(name) for name in asdict(PolicySettings()) if name in settings}
        self.settings = serve_settings(
            solve=SolveSettings(time_limit=0.3),
            policy=PolicySettings(**policy),
            daemon=DaemonSettings(keep_plans=3, **settings),
        )
        self.planner = rounds.Planner(self.database, self.settings, lambda: self.now)

    def hand_over(self):
        """The next round is under a new fence, as after a change of leader."""
        lease.release(self.database, self.fence)
        self.fence = lease.acquire(self.database, 0)

    def run(self, *events, meanwhile=lambda: None):
        """Applies events and runs a round. If that solves, `meanwhile` is called at its end."""
        plan_fleet = rounds.plan_fleet

        def solve(*arguments, **options):
            plan = plan_fleet(*arguments, **options)
            meanwhile()
            return plan

        apply(self.database, *events)
        with patch.object(rounds, "plan_fleet", solve):
            result = self.planner.run_round(self.fence)
        self.publish()
        if self.settings.policy.execution == "assumed" and self.is_always_assumed:
            assert promise.replay(self.plans) == self.placed
        return result

    def between(self, *events, seconds=0):
        """Lets time pass, applies events, and does the work that lies between two solves."""
        self.now += seconds
        apply(self.database, *events)
        result = self.planner.run_interim(self.fence, self.now, True)
        assert not result.has_failed
        self.publish()
        return result

    def publish(self):
        with self.database.transaction() as connection:
            while batch := outbox.oldest(connection, list(self.sent)):
                self.sent[batch.channel] += batch.messages
                outbox.acknowledge(connection, batch)

    @property
    def is_always_assumed(self):
        return not any("id" in step for plan in self.plans for step in plan["steps"])

    @property
    def plans(self):
        return promise.whole_plans(self.sent[Channel.PLANS])

    @property
    def decisions(self):
        return promise.last_words(self.sent[Channel.PLACEMENTS])

    @property
    def placed(self):
        return promise.placed(self.decisions)


class Confirming(Leader):
    def __init__(self, database, **settings):
        own = {"execution": "confirmed", "step_timeout": TIMEOUT, "retry_delay": DELAY}
        super().__init__(database, **own | settings)

    def after(self, *events, seconds=0):
        """The steps that follow, as (action, app, server). `voided` is what is called off."""
        known = len(self.plans)
        self.hand_over()
        self.between(*events, seconds=seconds)
        self.run()
        self.between()
        self.voided = [
            (v["plan_id"], v["id"]) for p in self.plans[known:] for v in p.get("voided", [])
        ]
        self.steps = {
            (step["action"], step["app"], step["server"]): (plan["plan_id"], step["id"])
            for plan in self.plans[known:]
            for step in plan["steps"]
        }
        return list(self.steps)

    def all_done(self):
        return self.after(*(done(*key) for key in self.steps.values()))

    def get(self, path, **query):
        routes = routes_over(self.database, terms=self.settings.terms())
        return json.loads(routes.answer(path, query).body)

    def where(self, name):
        return self.decisions[name].get("servers"), self.decisions[name]["running"]
