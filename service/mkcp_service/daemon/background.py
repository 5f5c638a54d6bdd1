"""One call at a time on another thread, so that its waiting overlaps the caller's work."""

import threading
from collections.abc import Callable


class Background:
    """Unlike an executor's, its thread cannot keep the process from ending."""

    def __init__(self) -> None:
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None

    def start(self, call: Callable[[], None]) -> None:
        """Starts `call` once the one before it has succeeded."""
        self.finish()
        self._thread = threading.Thread(target=self._run, args=[call], daemon=True)
        self._thread.start()

    def finish(self) -> None:
        """Waits for the last call, and raises what it raised."""
        if self._thread:
            self._thread.join()
        if self._error:
            raise self._error

    def _run(self, call: Callable[[], None]) -> None:
        try:
            call()
        except Exception as error:
            self._error = error
