"""What a comparison measured, as it is saved."""

from pathlib import Path

import msgspec
from msgspec import Struct

GREEDY, CP_SAT, REBALANCER = RIVALS = ("Greedy", "CP-SAT", "Rebalancer")


class Run(Struct, omit_defaults=True):
    """One solver on one fleet. Without a `profit`, `note` says why there is none."""

    profit: float | None = None
    seconds: float = 0.0
    time_limit: float | None = None
    bound: float | None = None
    trace: list[tuple[float, float]] = []
    """Seconds, and the best profit by then."""
    stages: dict[str, float] = {}
    version: str = ""
    note: str = ""


class FleetResult(Struct):
    name: str
    digest: str
    """Of the fleet, so that saved runs are never set beside those of a different one."""
    rivals: dict[str, Run]
    mkcp: list[Run]
    """One for each time limit, the shortest first."""

    @property
    def runs(self) -> list[Run]:
        return [*self.rivals.values(), *self.mkcp]

    @property
    def bound(self) -> float:
        return min(run.bound for run in self.runs if run.bound is not None)

    def share(self, profit: float) -> float:
        return profit / self.bound if self.bound else 1.0


class Results(Struct):
    hardware: str
    fleets: list[FleetResult]

    @classmethod
    def load(cls, path: Path) -> "Results":
        return msgspec.json.decode(path.read_bytes(), type=cls)

    def save(self, path: Path) -> None:
        path.write_bytes(msgspec.json.encode(self) + b"\n")
