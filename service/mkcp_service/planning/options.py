"""How hard to plan, and how planning reports its progress."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from mkcp_service.errors import InputError
from mkcp_service.planning.plan import gap_between

_MAX_SEED = 2**64 - 1
_MAX_SECONDS = 10**9
_MAX_THREADS = 1024


@dataclass(frozen=True)
class PlanOptions:
    time_limit: float = 10.0
    gap: float = 1e-4
    seed: int = 0
    polish: bool = True
    iterations: int | None = None
    """Replaces the time limit, which makes a solve repeatable."""
    threads: int | None = None
    """By default, the cores that the process may use."""

    def __post_init__(self) -> None:
        if not 0 <= self.time_limit <= _MAX_SECONDS:
            raise InputError(
                f"the time limit must be from 0 to {_MAX_SECONDS:,} s, not {self.time_limit}"
            )
        if not 0 <= self.gap <= 1:
            raise InputError(f"the gap must be from 0 to 1 (0.01 is 1%), not {self.gap}")
        if not 0 <= self.seed <= _MAX_SEED:
            raise InputError(f"the seed must be from 0 to {_MAX_SEED}, not {self.seed}")
        if self.threads is not None and not 1 <= self.threads <= _MAX_THREADS:
            raise InputError(f"the threads must be from 1 to {_MAX_THREADS:,}, not {self.threads}")
        if self.iterations is not None and self.iterations < 0:
            raise InputError(f"the iteration limit must be 0 or more, not {self.iterations}")


class Progress(NamedTuple):
    stage: str
    profit: float
    upper_bound: float
    seconds: float

    @property
    def gap(self) -> float:
        return gap_between(self.profit, self.upper_bound)


OnProgress = Callable[[Progress], None]
