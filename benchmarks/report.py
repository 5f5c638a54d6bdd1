"""What the benchmarks print: Markdown tables, and the machine that they were measured on."""

import os
import platform
from collections.abc import Iterable, Sequence
from pathlib import Path

import psutil

NOT_MEASURED = "n/a"


def table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def hardware() -> str:
    can_be_pinned = hasattr(os, "sched_getaffinity")
    cores = len(os.sched_getaffinity(0)) if can_be_pinned else os.cpu_count()
    return (
        f"Hardware: {_processor()}, {cores} {'core' if cores == 1 else 'cores'}, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GiB; "
        f"{platform.system()}, Python {platform.python_version()}."
    )


def _processor() -> str:
    details = Path("/proc/cpuinfo")
    for line in details.read_text().splitlines() if details.exists() else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()
