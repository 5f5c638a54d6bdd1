"""The solver's process. It reads and writes the database itself, so no fleet crosses a pipe."""

import logging
import os
import signal
import sys
import threading
from multiprocessing.connection import Connection

from mkcp_service.daemon.rounds import Planner
from mkcp_service.errors import MkcpError
from mkcp_service.logs import configure_logging
from mkcp_service.planning import warm_up
from mkcp_service.settings import ServeSettings
from mkcp_service.store.database import Database, DatabaseError
from mkcp_service.store.lease import LeaseLostError

log = logging.getLogger("mkcp_service.daemon.solver")


def main() -> None:
    """Reads its settings, reports that it is ready, then runs a round for each request."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches the daemon too, which ends us
    threading.Thread(target=_end_with_daemon, daemon=True).start()
    daemon = Connection(int(sys.argv[1]))
    try:
        _serve(daemon, *daemon.recv())
    except (EOFError, ConnectionError):
        return


def _serve(
    daemon: "Connection[object, tuple[int, bool]]", settings: ServeSettings, replica: str
) -> None:
    configure_logging(settings.log)
    planner = Planner(Database(settings.database.url(), replica), settings)
    warm_up()
    daemon.send(None)
    while True:
        fence, only_repair = daemon.recv()
        answer: object
        try:
            answer = planner.run_round(fence, only_repair)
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
