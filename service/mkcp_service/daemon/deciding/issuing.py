"""With confirmed execution: enters a plan's steps in the ledger, and stores the ledger."""

from collections import Counter
from collections.abc import Mapping

from msgspec.structs import replace
from sqlalchemy import Connection

from mkcp_service.daemon.deciding.outcome import Outcome
from mkcp_service.execution.check import check_against_ledger
from mkcp_service.fleet import Placement
from mkcp_service.messages import Channel
from mkcp_service.seats import Seats, listed
from mkcp_service.store import execution, inventory, outbox
from mkcp_service.store.confirmed_mirror import ConfirmedMirror
from mkcp_service.store.decisions import Decision
from mkcp_service.streaming.plan_messages import Correction

_PLANS_BETWEEN_PRUNINGS = 10_000


class Issuer:
    def __init__(self, mirror: ConfirmedMirror) -> None:
        self._mirror, self._ledger, self._timers = mirror, mirror.ledger, mirror.timers
        open_plans = {key.plan_id for key in self._ledger.steps.open}
        self._unpublished = open_plans - self._timers.published.keys()

    def keep_time(self, connection: Connection, heard_until: float, now: float) -> None:
        """Call this in an exclusive transaction, on a mirror that is up to date."""
        timers = self._timers
        if self._unpublished and not outbox.depth(connection)[Channel.PLANS]:
            execution.mark_published(connection, min(self._unpublished), now)
            if len(timers.published) > _PLANS_BETWEEN_PRUNINGS:
                needed = {key.plan_id for key in self._ledger.steps.open} & timers.published.keys()
                timers.published = {plan_id: timers.published[plan_id] for plan_id in needed}
            timers.published.update(dict.fromkeys(self._unpublished, now))
            self._unpublished.clear()
        timers.time_out(heard_until, now)
        timers.end_bars(now)
        if self._mirror.follow_ledger():
            self._mirror.revision = self._mirror.changed_revision = inventory.advance(connection)

    def wake_times(self, now: float) -> tuple[float, float]:
        """When the clock next calls for something, and when a step next falls overdue."""
        return now if self._unpublished else self._timers.next_alarm(), self._timers.next_deadline()

    def issue(self, outcome: Outcome, plan_id: int, now: float) -> None:
        """Adds to the outcome what the ledger itself has to publish."""
        ledger = self._ledger
        check_against_ledger(ledger, outcome.steps)
        ledger.issue(plan_id, outcome.steps, now)
        for app, servers in outcome.relocated.items():
            ledger.decide(app, servers, now)
        withdrawn = [app for app, decision in outcome.announced.items() if decision is None]
        for app in withdrawn:  # The first release left no notice of these.
            ledger.withdraw(app, now)
        apps = {*outcome.relocated, *withdrawn, *self._timers.ring(now)}
        due = ledger.due_stops(sorted(apps), now)
        stops = [replace(step, id=n) for n, step in enumerate(due, len(outcome.steps) + 1)]
        ledger.issue(plan_id, stops, now)
        outcome.steps = [*outcome.steps, *stops]
        outcome.voided = sorted(ledger.unsaved.voided)
        outcome.corrections = [
            Correction(app, self._listed(app, seats))
            for app, seats in ledger.unsaved.corrections.items()
        ]

    def with_running(self, announced: Mapping[str, Decision | None]) -> dict[str, Decision | None]:
        """The decisions to publish: those given, and those whose app runs elsewhere now."""
        ledger, decided = self._ledger, self._mirror.decisions
        changed = {
            app: decision and replace(decision, running=self._listed(app, ledger.running(app)))
            for app, decision in announced.items()
        }
        for app in sorted(ledger.unsaved.apps - changed.keys()):
            if app in decided and decided[app].running != (
                running := self._listed(app, ledger.running(app))
            ):
                changed[app] = replace(decided[app], running=running)
        return changed

    def _listed(self, app: str, seats: Seats) -> Placement:
        return listed(seats, self._mirror.view(with_withdrawn=False).counts(app))

    def save(self, connection: Connection, plan_id: int, steps: int, now: float) -> Counter[str]:
        """Call this once the mirror has taken in the plan. Returns how steps have ended."""
        ledger, unsaved = self._ledger, self._ledger.unsaved
        self._timers.tidy(now)
        execution.save(connection, ledger)
        if steps:
            execution.add_plan(connection, plan_id, steps, now - ledger.pacing.keep_failures)
            self._unpublished.add(plan_id)
        return unsaved.take_outcomes()
