"""The solver's process. It reads and writes the database itself, so no fleet crosses a pipe."""

import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from mkcp_service.daemon.rounds import Planner
from mkcp_service.errors import MkcpError
from mkcp_service.logs import configure_logging
from mkcp_service.planning import warm_up
from mkcp_service.store.database import Database, DatabaseError
from mkcp_service.store.lease import LeaseLostError

log = logging.getLogger("mkcp_service.daemon.solver")

# An interim gives up the GIL at each statement, and would wait 5 ms each time for a round to yield.
_SWITCH_SECONDS = 0.0002
_OBJECTS_BETWEEN_COLLECTIONS = 100_000  # A full collection of a large fleet holds up both threads.


def main() -> None:
    """Reads its settings, reports that it is ready, then answers the requests on both pipes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the daemon too, which ends us
    threading.Thread(target=_end_with_daemon, daemon=True).start()
    rounds, interims = (Connection(int(number)) for number in sys.argv[1:])
    with suppress(EOFError, ConnectionError):
        settings, replica = rounds.recv()
        configure_logging(settings.log)
        planner = Planner(Database(settings.database.url(), replica), settings)
        warm_up()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
        sys.setswitchinterval(_SWITCH_SECONDS)
        threading.Thread(target=_serve, args=[interims, planner.run_interim], daemon=True).start()
        rounds.send(None)
        _serve(rounds, planner.run_round)


def _serve(daemon: "Connection[Any, Any]", work: Callable[..., object]) -> None:
    with suppress(EOFError, ConnectionError):
        while True:
            request = daemon.recv()
            try:
                answer = work(*request)
            except (DatabaseError, LeaseLostError) as error:
                answer = error
            except Exception as error:
                log.exception("the solve failed")
                answer = MkcpError(f"{type(error).__name__}: {error}")
            daemon.send(answer)


def _end_with_daemon() -> None:
    # The daemon never writes to our input, and the system closes it however the daemon ends.
    os.read(0, 1)
    os._exit(0)


if __name__ == "__main__":
    main()
