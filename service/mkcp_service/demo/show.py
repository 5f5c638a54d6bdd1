"""Runs the demo, and prints each plan as it is read back from the plans topic."""

import signal
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path

from kafka import KafkaProducer
from rich.console import Console

from mkcp_service import display
from mkcp_service.demo.execution import DemoExecutor
from mkcp_service.demo.processes import LocalBroker, LocalDaemon
from mkcp_service.demo.scenario import Phase, Scenario
from mkcp_service.errors import MkcpError
from mkcp_service.fleet import Fleet, encode_event, event_key
from mkcp_service.logs import configure_logging
from mkcp_service.messages import Channel, Message
from mkcp_service.planning import Step, usage
from mkcp_service.planning.plan import seat_of_step
from mkcp_service.settings import HttpSettings, KafkaSettings, LogSettings
from mkcp_service.streaming.clients import open_producer
from mkcp_service.streaming.plan_messages import PlanJoiner, PlanPart
from mkcp_service.streaming.reader import Reader, open_reader
from mkcp_service.streaming.sender import send_all
from mkcp_service.web.client import Client

_DAEMON_SETTINGS = {"solve_interval": 0.5, "time_limit": 1, "gap": 0.002, "execution": "confirmed"}
_FIRST_START_SECONDS = 900
_PHASE_SECONDS = 300
_PAUSE_BETWEEN_ENDLESS_PHASES = 3
_STEPS_SHOWN = 4


def run_demo(apps: int, seed: int, keep_running: bool) -> None:
    configure_logging(LogSettings(log_level="error"))
    interruption = _Interruption()
    with suppress(KeyboardInterrupt), ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="mkcp-demo-")))
        demo = _set_up(stack, folder, interruption)
        scenario = Scenario(apps, seed)
        demo.play(scenario.opening(), scenario.fleet, interruption)
        for phase in scenario.changes(endless=keep_running):
            interruption.sleep(_PAUSE_BETWEEN_ENDLESS_PHASES if keep_running else 0)
            demo.play(phase, scenario.fleet, interruption)
    display.show("", "The demo has stopped its daemon and its broker.")


class _Interruption:
    """Turns a signal into KeyboardInterrupt, so that the children are stopped too.

    The Kafka client can swallow one, so once that is in use it is raised only at safe points.
    """

    def __init__(self) -> None:
        self.is_deferred = self._is_due = False
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, self._note)

    def check(self) -> None:
        if self._is_due:
            raise KeyboardInterrupt

    def sleep(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while time.monotonic() < end and not self._is_due:
            time.sleep(0.05)
        self.check()

    def _note(self, *_: object) -> None:
        self._is_due = True
        if not self.is_deferred:
            self.check()


def _set_up(stack: ExitStack, folder: Path, interruption: _Interruption) -> "_Demo":
    waiting = "Starting a broker and the daemon. The first start compiles the solver."
    with Console(file=sys.stderr).status(waiting):
        broker = stack.enter_context(LocalBroker(folder)).wait_until_ready()
        settings = {
            "kafka_bootstrap": broker.address,
            "database_url": f"sqlite:///{folder}/demo.db",
        }
        daemon = stack.enter_context(
            LocalDaemon(folder / "daemon.log", settings | _DAEMON_SETTINGS)
        )
        daemon.wait_until_ready(_FIRST_START_SECONDS)
    interruption.is_deferred = True
    display.show(
        "The broker and the daemon are up. While they are, try in another terminal:",
        f"  export MKCP_KAFKA_BOOTSTRAP={broker.address} MKCP_HTTP_ADDRESS={daemon.address}",
        "  mkcp status",
        f"The fleet page is at http://{daemon.address}/",
    )
    kafka = KafkaSettings(broker.address)
    producer = stack.enter_context(open_producer(kafka))
    reader = stack.enter_context(open_reader(kafka, kafka.topic(Channel.PLANS)))
    reader.read_from({0: 0})
    executor = stack.enter_context(DemoExecutor(kafka, folder))
    return _Demo(daemon, executor, kafka.topic(Channel.EVENTS), producer, reader)


class _Demo:
    def __init__(
        self,
        daemon: LocalDaemon,
        executor: DemoExecutor,
        topic: str,
        producer: KafkaProducer,
        reader: Reader,
    ) -> None:
        self._daemon, self._topic, self._producer, self._reader = daemon, topic, producer, reader
        self._executor = executor
        self._client = Client(HttpSettings(daemon.address))
        self._joiner = PlanJoiner()
        self._last_read = 0
        self._running: set[tuple[str, str, str]] = set()  # app, seat and server

    def play(self, phase: Phase, fleet: Fleet, interruption: _Interruption) -> None:
        """Sends the phase's events, and prints plans until the daemon is idle."""
        display.show("", f"== {phase.title}")
        self._executor.failing = phase.failing
        before, first_plan = self._client.status().plan, self._last_read + 1
        messages = [
            Message(event_key(event).encode(), encode_event(event)) for event in phase.events
        ]
        send_all(self._producer, self._topic, messages)

        deadline = time.monotonic() + _PHASE_SECONDS
        while time.monotonic() < deadline:
            interruption.check()
            self._daemon.check_running()
            for step in self._executor.take_failures():
                self._running.discard((step.app, seat_of_step(step), step.server))
                display.show(
                    f"The executor answers that {step.app} did not start on {step.server}."
                )
            for plan in self._read_plans():
                display.show(*self._describe(plan, fleet))
            status = self._client.status()
            solved = status.plan and status.plan != before and not status.pending
            solved = solved and not (status.steps and status.steps.open)
            if solved and status.plan and status.plan.plan_id == self._last_read:
                if self._last_read < first_plan:
                    display.show(f"Plan {self._last_read} stands: no change would pay.")
                return
        raise MkcpError(f"the daemon did not come to rest: {self._client.status().problems}")

    def _read_plans(self) -> Iterator[PlanPart]:
        for fetched in self._reader.poll().values():
            for record in fetched.records:
                if plan := self._joiner.add(record.value):
                    self._last_read = plan.plan_id
                    yield plan

    def _describe(self, plan: PlanPart, fleet: Fleet) -> Iterator[str]:
        for step in plan.steps:
            carry_out = self._running.add if step.action == "start" else self._running.discard
            carry_out((step.app, seat_of_step(step), step.server))
        yield f"Plan {plan.plan_id}: {display.figures(plan.profit, plan.upper_bound, plan.gap)}"
        yield from (f"  {line}" for line in self._utilisation(fleet))
        actions = Counter(step.action for step in plan.steps)
        yield f"  steps: {actions['start']:,} start, {actions['stop']:,} stop"
        lines = display.listing([_step_line(step) for step in plan.steps], _STEPS_SHOWN)
        yield from (f"  {line}" for line in lines)

    def _utilisation(self, fleet: Fleet) -> Iterator[str]:
        placements: dict[str, dict[str, str]] = {}
        for app, seat, server in self._running:
            if app in fleet.apps:
                placements.setdefault(app, {})[seat] = server
        for region, resources in usage(fleet, placements).items():
            shares = (
                f"{name} {display.share(*map(float, use))}" for name, use in resources.items()
            )
            yield f"{region} utilisation: {', '.join(shares)}"


def _step_line(step: Step) -> str:
    after = f", after {' and '.join(map(str, step.after))}" if step.after else ""
    what = f"{step.action:<5} {display.copy_name(step.app, step.replica)} on {step.server}"
    return f"{step.id}. {what}{after}{' (downtime)' * step.downtime}"
