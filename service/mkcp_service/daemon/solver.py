"""The daemon's handle on the solver's process, which may die or hang without harm."""

import subprocess
import sys
import threading
import time
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import Any

from mkcp_service.daemon.rounds import Interim, Round
from mkcp_service.daemon.supervisor import Task
from mkcp_service.errors import MkcpError
from mkcp_service.settings import ServeSettings
from mkcp_service.store.database import DatabaseError
from mkcp_service.store.lease import LeaseLostError

_WARM_UP_SECONDS = 900  # the first start on a machine compiles the engine


class SolverError(MkcpError):
    """The solver gave no plan."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(f"the solver {detail}; plans are only repaired until a solve succeeds")
        self.cause = cause


class Solver:
    """It has a pipe for rounds and one for interims, each for one thread."""

    def __init__(self, settings: ServeSettings, replica: str) -> None:
        self._patience = settings.solve.time_limit + settings.daemon.solve_grace
        (self._rounds, first), (self._interims, second) = Pipe(), Pipe()
        with first, second:
            module, ends = "mkcp_service.daemon.solver_main", [first.fileno(), second.fileno()]
            command = [sys.executable, "-P", "-m", module, *map(str, ends)]
            self._process = subprocess.Popen(command, stdin=subprocess.PIPE, pass_fds=ends)
        self.is_warm, self._in_interim = False, threading.Lock()
        self._send(self._rounds, (settings, replica))  # not as arguments, which others can read

    def ensure_ready(self, task: Task) -> None:
        if not self.is_warm:
            self._receive(self._rounds, task, _WARM_UP_SECONDS)
            self.is_warm = True
        if self._process.poll() is not None:
            raise self._death()

    def run_round(self, task: Task, fence: int, only_repair: bool) -> Round | None:
        self._send(self._rounds, (fence, only_repair))
        answer = self._receive(self._rounds, task, self._patience)
        if isinstance(answer, DatabaseError | LeaseLostError):
            raise answer
        if isinstance(answer, Exception):
            raise SolverError("error", f"failed with {answer}")
        assert answer is None or isinstance(answer, Round)
        return answer

    def run_interim(
        self, task: Task, fence: int, heard_until: float, may_place: bool
    ) -> Interim | None:
        """None if the solver is lost, which the task that plans will notice and report."""
        with self._in_interim:
            try:
                self._send(self._interims, (fence, heard_until, may_place))
                answer = self._receive(self._interims, task, self._patience)
            except SolverError:
                self._process.kill()
                return None
        if isinstance(answer, Exception):
            raise answer
        assert isinstance(answer, Interim)
        return answer

    def kill(self) -> None:
        """Safe at any moment: all that it stores is in whole transactions."""
        self._process.kill()
        self._process.communicate()
        self._rounds.close()
        with self._in_interim:
            self._interims.close()

    def _send(self, pipe: "Connection[Any, Any]", message: object) -> None:
        try:
            pipe.send(message)
        except OSError:
            raise self._death() from None

    def _receive(self, pipe: "Connection[Any, Any]", task: Task, seconds: float) -> object:
        deadline = time.monotonic() + seconds
        try:
            while not pipe.poll(0.1):
                if not task.running:
                    raise SolverError("stopped", "was stopped")
                if time.monotonic() > deadline:
                    raise SolverError("hung", f"gave no answer in {seconds:g} s and was killed")
            return pipe.recv()
        except (EOFError, OSError):
            raise self._death() from None

    def _death(self) -> SolverError:
        status = self._process.wait()
        how = f"of signal {-status}" if status < 0 else f"with exit status {status}"
        return SolverError("died", f"died {how}")
