"""Time limits."""

import math
import time
from dataclasses import dataclass, field
from threading import Event


@dataclass(frozen=True)
class Deadline:
    """A moment on the monotonic clock. One that never comes makes a solve repeatable."""

    at: float = math.inf
    abandoned: Event = field(default_factory=Event)
    """Setting this ends the deadline, and all that were derived from it."""

    @classmethod
    def after(cls, seconds: float | None) -> "Deadline":
        return cls() if seconds is None else cls(time.monotonic() + seconds)

    @property
    def remaining(self) -> float:
        return 0.0 if self.abandoned.is_set() else max(0.0, self.at - time.monotonic())

    @property
    def passed(self) -> bool:
        return self.remaining == 0

    def share(self, fraction: float) -> "Deadline":
        """The moment when this fraction of the remaining time is gone."""
        return Deadline(time.monotonic() + self.remaining * fraction, self.abandoned)

    def at_least(self, seconds: float) -> "Deadline":
        return Deadline(max(self.at, time.monotonic() + seconds), self.abandoned)
