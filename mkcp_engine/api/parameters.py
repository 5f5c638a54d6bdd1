"""The settings of a solve."""

from dataclasses import dataclass
from numbers import Integral, Real

from mkcp_engine.core.errors import InvalidInputError


@dataclass(frozen=True, kw_only=True)
class Parameters:
    """When a solve stops, and the paper's constants. docs/algorithm.md explains the defaults."""

    time_limit: float | None = 10.0
    """Seconds. With `None` and a number of `iterations`, a seed always gives the same solution."""
    iterations: int | None = None
    """How many moves each of two searches may try."""
    gap: float = 1e-4
    """Stop once the value is this close to the bound."""
    seed: int = 0
    polish: bool = True
    """`False` returns the paper's rounding, with the room that it leaves filled greedily."""
    threads: int | None = None
    """By default, as many as the cores that the process may use, within a container's quota."""
    look_ahead: bool = False
    """Take first steps toward a gain that needs more disruptions than the start allows."""

    delta: float = 0.0
    """δ: items are sampled with probability (1 − δ)² x."""
    mu: float = 0.04
    """μ: an item is heavy above this share of a bin, and a group holds μ items for each bin."""
    gamma: float = 1.0
    """γ: a block of one bin takes no item above this share of it."""
    xi: int = 20
    """ξ: items worth more than 1/ξ of the optimum are guessed by enumeration."""
    guesses: int = 16
    """The enumeration solves at most this many residual instances."""
    max_blocks: int = 400
    """Bins with more distinct capacities than this are N-leveled, if they have one resource."""
    samples: int = 8
    """At most this many samples are drawn from a fractional point, and the best is kept."""

    def __post_init__(self) -> None:
        if self.time_limit is None and self.iterations is None:
            raise InvalidInputError("set time_limit or iterations, or the solve may never end")
        if self.time_limit is not None:
            self._require("time_limit", Real, 0, 1e9)
        if self.iterations is not None:
            self._require("iterations", Integral, 0, 2**62)
        if self.threads is not None:
            self._require("threads", Integral, 1, 1024)
        self._require("gap", Real, 0, 1)
        self._require("seed", Integral, 0, 2**64 - 1)
        self._require("delta", Real, 0, 0.5)
        self._require("mu", Real, 0.001, 0.5)
        self._require("gamma", Real, 0, 1)
        for name in ("xi", "guesses", "max_blocks", "samples"):
            self._require(name, Integral, 1, 10**6)

    def _require(self, name: str, kind: type, low: float, high: float) -> None:
        value = getattr(self, name)
        if not (isinstance(value, kind) and low <= getattr(self, name) <= high):
            noun = "a whole number" if kind is Integral else "a number"
            raise InvalidInputError(f"{name} is {value!r}, but must be {noun} from {low} to {high}")
