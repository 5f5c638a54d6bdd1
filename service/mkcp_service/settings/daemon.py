"""The settings for solving, the policy, timing, retention and logging."""

from dataclasses import dataclass, fields

from mkcp_service.errors import InputError
from mkcp_service.fleet import Policy, parse_policy
from mkcp_service.planning import PlanOptions
from mkcp_service.settings.database import DatabaseSettings
from mkcp_service.settings.fields import check_choice, check_seconds, refused, setting
from mkcp_service.settings.http import HttpSettings
from mkcp_service.settings.kafka import KafkaSettings

_DEFAULT_OPTIONS = PlanOptions()
_DEFAULT_POLICY = Policy()


@dataclass(frozen=True)
class SolveSettings:
    time_limit: float = setting(_DEFAULT_OPTIONS.time_limit, "Seconds that one solve may take.")
    gap: float = setting(_DEFAULT_OPTIONS.gap, "A solve stops once it is this close to its bound.")
    seed: int = setting(_DEFAULT_OPTIONS.seed, "Seeds the solver's random choices.")

    def __post_init__(self) -> None:
        check_seconds("time_limit", self.time_limit, 0)
        self.options()

    def options(self) -> PlanOptions:
        return PlanOptions(time_limit=self.time_limit, gap=self.gap, seed=self.seed)


@dataclass(frozen=True)
class PolicySettings:
    move_cost: float = setting(
        _DEFAULT_POLICY.move_cost, "The share of its profit that moving an app in one region costs."
    )
    evict_cost: float = setting(
        _DEFAULT_POLICY.evict_cost, "The share of its profit that evicting an app costs."
    )
    max_disrupted: str = setting(
        _DEFAULT_POLICY.max_disrupted,
        "Running apps that one plan may move or evict by choice: a count or a share.",
    )

    def __post_init__(self) -> None:
        self.policy()

    def policy(self) -> Policy:
        values = {field.name: str(getattr(self, field.name)) for field in fields(self)}
        for name, value in values.items():
            try:
                parse_policy({name: value})
            except InputError as error:
                raise refused(name, str(error).removeprefix(f"{name}: ")) from None
        return parse_policy(values)


@dataclass(frozen=True)
class DaemonSettings:
    solve_interval: float = setting(5.0, "The fewest seconds from one solve's start to the next.")
    solve_grace: float = setting(
        120.0, "Seconds past the time limit, for loading and storing, before a solver is killed."
    )
    lease: float = setting(8.0, "Seconds of silence after which a replica's work is taken over.")
    keep_plans: int = setting(1000, "How many plans' figures the database keeps.")
    keep_removals: float = setting(
        7 * 86400.0, "Seconds for which the version of a removed thing is remembered."
    )

    def __post_init__(self) -> None:
        check_seconds("solve_interval", self.solve_interval, 0)
        check_seconds("solve_grace", self.solve_grace, 1)
        check_seconds("lease", self.lease, 1)
        check_seconds("keep_removals", self.keep_removals, 0)
        if not 1 <= self.keep_plans <= 10**9:
            raise refused("keep_plans", f"must be from 1 to a billion, not {self.keep_plans}")


@dataclass(frozen=True)
class LogSettings:
    log_level: str = setting("info", "One of debug, info, warning, error.")
    log_format: str = setting("text", "Either text, or json for one object to a line.")

    def __post_init__(self) -> None:
        check_choice("log_level", self.log_level.lower(), ("debug", "info", "warning", "error"))
        check_choice("log_format", self.log_format, ("text", "json"))


@dataclass(frozen=True)
class ServeSettings:
    """All that `mkcp serve` is told."""

    kafka: KafkaSettings
    database: DatabaseSettings
    http: HttpSettings
    solve: SolveSettings
    policy: PolicySettings
    daemon: DaemonSettings
    log: LogSettings
