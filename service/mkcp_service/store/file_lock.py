"""Keeps a second daemon off a SQLite file."""

import fcntl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mkcp_service.errors import InputError
from mkcp_service.store.database import Database


@contextmanager
def sole_daemon(database: Database) -> Iterator[None]:
    """Holds a lock beside a SQLite file. The system frees it however the process ends."""
    if database.shared:
        yield
        return
    path = Path(str(database.url.database)).resolve()
    try:
        lock = path.with_name(f"{path.name}.lock").open("a")
    except OSError as error:
        raise InputError(f"cannot use the SQLite file {path}: {error.strerror}") from error
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another mkcp serve is using the SQLite file {path}. Stop it, or run replicas "
                "on PostgreSQL with MKCP_DATABASE_URL"
            ) from None
        yield
