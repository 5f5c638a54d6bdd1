"""Runs each task in a thread of its own, and starts it afresh after a failure."""

import random
import threading
import time
from collections.abc import Callable

from mkcp_service.daemon.health import Health
from mkcp_service.errors import InputError
from mkcp_service.store.lease import LeaseLostError

_FIRST_DELAY = 0.2
_LONGEST_DELAY = 3.0


class Task:
    """A running task's handle for waiting, stopping and reporting its health."""

    def __init__(self, name: str, stop: threading.Event, health: Health) -> None:
        self.name = name
        self.retry_delay = _FIRST_DELAY
        self._stop, self._health = stop, health

    @property
    def running(self) -> bool:
        return not self._stop.is_set()

    def pause(self, seconds: float) -> bool:
        """Sleeps, and returns whether to go on."""
        return not self._stop.wait(min(seconds, threading.TIMEOUT_MAX))

    def wait_for(self, event: threading.Event) -> bool:
        """Returns whether to go on."""
        while self.running and not event.wait(0.1):
            pass
        return self.running

    def works(self) -> None:
        """Says that the task has just done its job, or has found none to do."""
        self.retry_delay = _FIRST_DELAY
        self._health.report_working(self.name)


class Supervisor:
    def __init__(self, health: Health) -> None:
        self.stop = threading.Event()
        #: A fault in the settings that a task found, which no retry would mend.
        self.fatal: InputError | None = None
        self._health = health
        self._threads: list[threading.Thread] = []

    def add(self, name: str, work: Callable[[Task], None]) -> None:
        """`work` opens what it needs and loops. It is called again whenever it ends."""
        self._health.expect(name)
        arguments = Task(name, self.stop, self._health), work
        self._threads.append(threading.Thread(None, self._keep_alive, name, arguments, daemon=True))

    def start(self) -> None:
        for thread in self._threads:
            thread.start()

    @property
    def alive(self) -> bool:
        return all(thread.is_alive() for thread in self._threads)

    def shut_down(self, grace: float) -> None:
        """A task that is still blocked after `grace` is left behind: a crash is safe anywhere."""
        self.stop.set()
        deadline = time.monotonic() + grace
        for thread in self._threads:
            thread.join(max(0, deadline - time.monotonic()))

    def _keep_alive(self, task: Task, work: Callable[[Task], None]) -> None:
        while task.running:
            try:
                work(task)
            except LeaseLostError:
                task.pause(_FIRST_DELAY)  # the lease task will notice, and say so
            except InputError as error:
                self.fatal = error
                self.stop.set()
            except Exception as error:
                if task.running:
                    self._health.report_failure(task.name, error)
                task.pause(task.retry_delay * random.uniform(0.7, 1.0))
                task.retry_delay = min(2 * task.retry_delay, _LONGEST_DELAY)
