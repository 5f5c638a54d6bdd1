"""Time limits."""

import math
import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Deadline:
    """A moment on the monotonic clock. One that never comes makes a solve repeatable."""

    at: float = math.inf

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    @property
    def remaining(self) -> float:
        return max(0.0, self.at - time.monotonic())

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self.at

    def share(self, fraction: float) -> "Deadline":
        """The moment when this fraction of the remaining time is gone."""
        return Deadline.after(self.remaining * fraction)

    def at_least(self, seconds: float) -> "Deadline":
        return Deadline.after(max(self.remaining, seconds))
