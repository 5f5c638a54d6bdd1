"""Threads for the compiled loops, which run without the GIL."""

import math
import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
R = TypeVar("R")


def usable_cores(root: Path = Path("/")) -> int:
    """Those that the process may run on, and no more than its container's quota pays for."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, math.ceil(min([cores or 1, *_quotas(root)])))


def _quotas(root: Path) -> Iterable[float]:
    """Of its control groups and all above them, in version 2 or 1."""
    groups, lines = root / "sys/fs/cgroup", list[str]()
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, name in (line.split(":", 2) for line in lines):
        own = Path(name.lstrip("/"))
        for group in (own, *own.parents):
            with suppress(OSError, ValueError):  # No such file, or no quota.
                if not controllers:
                    quota, period = (groups / group / "cpu.max").read_text().split()
                elif "cpu" in controllers.split(","):
                    files = (
                        groups / "cpu" / group / f"cpu.cfs_{n}_us" for n in ("quota", "period")
                    )
                    quota, period = (each.read_text() for each in files)
                else:
                    continue
                if int(quota) > 0:
                    yield int(quota) / int(period)


class Workers:
    """With one thread, work is done at once, by the caller."""

    def __init__(self, threads: int | None) -> None:
        self.count = threads or usable_cores()
        self._pool = ThreadPoolExecutor(self.count, "mkcp-engine") if self.count > 1 else None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool:
            self._pool.shutdown()

    def submit(self, work: Callable[..., R], *arguments: Any) -> Future[R]:
        if self._pool:
            return self._pool.submit(work, *arguments)
        done = Future[R]()
        done.set_result(work(*arguments))
        return done

    def map(self, work: Callable[[T], R], inputs: Iterable[T]) -> list[R]:
        return list((self._pool.map if self._pool else map)(work, inputs))


ALONE = Workers(1)
