"""The daemon's handle on the solver's process, which may die or hang without harm."""

import subprocess
import sys
import time
from multiprocessing import Pipe

from mkcp_service.daemon.rounds import Round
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
    def __init__(self, settings: ServeSettings, replica: str) -> None:
        self._patience = settings.solve.time_limit + settings.daemon.solve_grace
        self._pipe, theirs = Pipe()
        with theirs:
            module = "mkcp_service.daemon.solver_main"
            command = [sys.executable, "-P", "-m", module, str(theirs.fileno())]
            self._process = subprocess.Popen(
                command, stdin=subprocess.PIPE, pass_fds=[theirs.fileno()]
            )
        self._warm = False
        self._send((settings, replica))  # not as arguments, which other users can read

    def ensure_ready(self, task: Task) -> None:
        if not self._warm:
            self._receive(task, _WARM_UP_SECONDS)
            self._warm = True
        if self._process.poll() is not None:
            raise self._death()

    def run_round(self, task: Task, fence: int, only_repair: bool) -> Round | None:
        self._send((fence, only_repair))
        answer = self._receive(task, self._patience)
        if isinstance(answer, DatabaseError | LeaseLostError):
            raise answer
        if isinstance(answer, Exception):
            raise SolverError("error", f"failed with {answer}")
        assert answer is None or isinstance(answer, Round)
        return answer

    def kill(self) -> None:
        """Safe at any moment: a round is one transaction."""
        self._process.kill()
        self._process.communicate()
        self._pipe.close()

    def _send(self, message: object) -> None:
        try:
            self._pipe.send(message)
        except OSError:
            raise self._death() from None

    def _receive(self, task: Task, seconds: float) -> object:
        deadline = time.monotonic() + seconds
        try:
            while not self._pipe.poll(0.1):
                if not task.running:
                    raise SolverError("stopped", "was stopped")
                if time.monotonic() > deadline:
                    raise SolverError("hung", f"gave no answer in {seconds:g} s and was killed")
            return self._pipe.recv()
        except (EOFError, OSError):
            raise self._death() from None

    def _death(self) -> SolverError:
        status = self._process.wait()
        how = f"of signal {-status}" if status < 0 else f"with exit status {status}"
        return SolverError("died", f"died {how}")
