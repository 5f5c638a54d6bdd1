"""What the ledger holds. It is stored as JSON: a new field needs a default."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from msgspec import Struct

from mkcp_service.fleet import Placement, Resources
from mkcp_service.seats import seat_of

StepState = Literal["open", "failed", "overdue", "voided"]
"""A step that is done is forgotten."""

_LONGEST_DELAY = 3600.0


class StepKey(Struct, frozen=True, order=True, gc=False):
    plan_id: int
    id: int


class Holding(Struct, omit_defaults=True, kw_only=True, gc=False):
    """Room on a server. It keeps the size, as the request may be gone before the copy is."""

    region: str
    server: str
    size: Resources = {}
    apart: str | None = None
    replica: int | None = None

    @property
    def seat(self) -> str:
        return seat_of(self.region, self.replica)


class Copy(Holding, kw_only=True):
    """A copy that runs, or that may run."""

    since: StepKey | None = None
    """Only a stop that was published after this step ends it."""
    is_up: bool = True
    """False if nobody has said that it runs, or its server was lost."""
    stop_at: float | None = None
    """When to publish its stop. None while it is wanted."""
    failures: int = 0
    may_return: bool = False
    """Its start was overdue. If it turns out to run, the app can use it after all."""


class Issued(Holding, kw_only=True):
    """A step that was published, and is not known to be done."""

    key: StepKey
    action: Literal["start", "stop"]
    app: str
    after: tuple[int, ...] = ()
    state: StepState = "open"
    changed_at: float
    """When it was issued, stopped waiting for other steps, or was closed."""
    error: str | None = None
    is_wanted: bool = True
    """False for a start whose app was withdrawn or evicted meanwhile."""
    is_implied: bool = False
    """A step that waits for it is done."""
    is_current: bool = True
    """False once its app has got over it."""


class Avoided(Struct, frozen=True, gc=False):
    failures: int
    until: float
    is_over: bool = False
    """Its end has made a solve due."""


class AppRecord(Struct, omit_defaults=True, gc=False):
    copies: list[Copy] = []
    lost: Placement = {}
    """By seat: where each copy ran that is down and due to restart."""
    avoided: dict[str, Avoided] = {}
    """By server. `ANY_SERVER` counts the failures since its last start that worked."""


class Pacing(NamedTuple):
    step_timeout: float
    retry_delay: float
    keep_failures: float

    def delay(self, failures: int) -> float:
        """It doubles with each failure, up to an hour."""
        doubled = self.retry_delay * 2.0 ** min(failures - 1, 32)
        return min(doubled, max(self.retry_delay, _LONGEST_DELAY))


@dataclass
class Unsaved:
    """What has happened in the ledger since it was last stored."""

    apps: set[str] = field(default_factory=set)
    steps: set[StepKey] = field(default_factory=set)
    voided: list[StepKey] = field(default_factory=list)
    corrections: dict[str, Placement] = field(default_factory=dict)
    outcomes: Counter[str] = field(default_factory=Counter)

    def take_outcomes(self) -> Counter[str]:
        """Forgets all the rest too."""
        outcomes = +self.outcomes
        for own in (self.apps, self.steps, self.voided, self.corrections, self.outcomes):
            own.clear()
        return outcomes
