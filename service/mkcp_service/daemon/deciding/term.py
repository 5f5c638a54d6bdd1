"""What a leader keeps in memory for as long as it leads, and the one way in which it stores."""

from collections import Counter
from collections.abc import Callable, Iterable
from typing import NamedTuple

from msgspec.structs import replace
from sqlalchemy import Connection

from mkcp_service.daemon.announcing import announce_decisions, announce_plan
from mkcp_service.daemon.deciding.figures import ProvedBound, Tally, figures_of, without_own_bounds
from mkcp_service.daemon.deciding.issuing import Issuer
from mkcp_service.daemon.deciding.occupancy import Occupancy
from mkcp_service.daemon.deciding.outcome import Outcome
from mkcp_service.execution.holds import Holds
from mkcp_service.planning.carried_bound import most_earned
from mkcp_service.settings import ServeSettings
from mkcp_service.store import decisions, disruptions, inventory, plans
from mkcp_service.store.confirmed_mirror import ConfirmedMirror, open_mirror
from mkcp_service.store.decisions import Decision
from mkcp_service.store.mirror import Snapshot
from mkcp_service.streaming.plan_messages import PlanPart
from mkcp_service.summary import Summary


class Taken(NamedTuple):
    """The notices that a plan has taken in."""

    revision: int
    of_app: Callable[[str], bool]
    of_server: Callable[[str], bool]


class Stored(NamedTuple):
    summary: Summary | None
    """None if there was neither a solve nor a plan to publish."""
    is_published: bool
    step_outcomes: Counter[str]


class Term:
    """It is changed before the transaction commits, so it must be dropped if that fails."""

    def __init__(
        self,
        connection: Connection,
        fence: int,
        settings: ServeSettings,
        clock: Callable[[], float],
    ) -> None:
        self.fence, self._settings, self._clock = fence, settings.daemon, clock
        mirror = open_mirror(connection, settings.policy.policy(), settings.daemon.pacing(), clock)
        self.mirror = mirror
        self.issuer = Issuer(mirror) if isinstance(mirror, ConfirmedMirror) else None
        #: The figures of the latest solve.
        self.solved = figures_of(plans.latest_summary(connection))
        #: None until this leader has solved.
        self.bound: ProvedBound | None = None
        self.occupancy = Occupancy(mirror.fleet, mirror.tenants)
        self._tally, self._uncounted = Tally(mirror.fleet, mirror.decisions), mirror.watch()

    def snapshot(self) -> Snapshot:
        seen = self.mirror.snapshot(self._clock())
        if self.is_clearing(seen.holds):  # The planner cannot see the rest of its route meanwhile.
            seen.holds.reserve(seen.fleet, self.solved.clearing)
        return seen

    def is_clearing(self, holds: Holds) -> bool:
        return any(server in holds.held for server in self.solved.clearing)

    def spent(self, connection: Connection) -> tuple[int, float | None]:
        return disruptions.spent(connection, self._clock(), self._settings.disruption_window)

    def count(self) -> None:
        """Brings the sums up to date."""
        changes, self._uncounted = self._uncounted, self.mirror.watch()
        self.occupancy.update(changes)
        self._tally.update(changes.apps)

    def store(
        self, connection: Connection, outcome: Outcome, taken: Taken, is_solve: bool
    ) -> Stored:
        """Call this in an exclusive transaction, with an outcome that fits the mirror as it is."""
        mirror, issuer, now = self.mirror, self.issuer, self._clock()
        last_plan = plans.planning_state(connection).plan_id
        apps = mirror.fleet.apps
        outcome.displaced = {app for app in outcome.relocated if apps[app].running_on}
        announced = {
            app: decision and replace(decision, plan_id=last_plan + 1)
            for app, decision in outcome.announced.items()
        }
        if issuer:
            issuer.issue(outcome, last_plan + 1, now)
            announced = issuer.with_running(announced)
        plan_id, changed = last_plan + outcome.has_changes, outcome.reworded | announced
        decisions.save(connection, changed)
        mirror.record(changed, self.drop_notices(connection, taken))
        ended = issuer.save(connection, plan_id, len(outcome.steps), now) if issuer else Counter()
        summary = None
        if is_solve or outcome.has_changes:
            summary = self._summary(plan_id, outcome, is_solve)
            plans.save_summary(connection, summary)
            self.occupancy.save(connection)
            if outcome.has_changes:
                self._publish(connection, summary, outcome, now)
        announce_decisions(connection, announced)
        return Stored(summary, outcome.has_changes, ended)

    def reword(self, connection: Connection, rewordings: Iterable[tuple[str, Decision]]) -> None:
        """Passes over the apps that a later plan has decided about."""
        decided = self.mirror.decisions
        changed = {
            app: replace(new, running=old.running)
            for app, new in rewordings
            if (old := decided.get(app)) and old.plan_id == new.plan_id
        }
        decisions.save(connection, changed)
        decided.update(changed)

    def drop_notices(self, connection: Connection, taken: Taken) -> list[str]:
        """Returns the apps whose corrections are among them."""
        named = self.mirror.notices.take(*taken)
        if self.mirror.notices:
            inventory.drop_named_notices(connection, named)
        else:
            inventory.drop_notices(connection, inventory.NOTICES, self.mirror.revision)
        return named[inventory.Kind.CORRECTION]

    def _summary(self, plan_id: int, outcome: Outcome, is_solve: bool) -> Summary:
        self.count()
        fleet = self.mirror.fleet
        bound = (
            self.bound.carried_to(fleet) if self.bound else most_earned(fleet, fleet.apps.values())
        )
        solved = self.solved if is_solve else without_own_bounds(self.solved)
        summary = self._tally.summary(plan_id, solved, bound, self.occupancy, outcome)
        return replace(summary, is_interim=not is_solve)

    def _publish(
        self, connection: Connection, summary: Summary, outcome: Outcome, now: float
    ) -> None:
        plans.add_to_history(connection, summary, outcome.steps, self._settings.keep_plans)
        if outcome.disrupted:
            window = self._settings.disruption_window
            disruptions.add(connection, summary.plan_id, outcome.disrupted, now, window)
        figures = summary.solved_at, summary.profit, summary.upper_bound, summary.gap
        lists = outcome.steps, outcome.corrections, outcome.voided
        announce_plan(connection, PlanPart(summary.plan_id, 1, 1, *figures, *lists))
