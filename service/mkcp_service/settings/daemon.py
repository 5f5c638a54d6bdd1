"""The settings for solving, the policy, timing, retention and logging."""

from dataclasses import asdict, dataclass

from msgspec import Struct

from mkcp_service.errors import InputError
from mkcp_service.execution.records import Pacing
from mkcp_service.fleet import Policy, parse_policy
from mkcp_service.fleet.disruption import DOWNTIME_MULTIPLE, MIN_GAIN_MULTIPLE
from mkcp_service.planning import PlanOptions
from mkcp_service.settings.database import DatabaseSettings
from mkcp_service.settings.fields import check_choice, check_seconds, refused, setting
from mkcp_service.settings.http import HttpSettings
from mkcp_service.settings.kafka import KafkaSettings

_DEFAULT_OPTIONS = PlanOptions()
_DEFAULT_POLICY = Policy()
_DAY = 86400.0


@dataclass(frozen=True)
class SolveSettings:
    time_limit: float = setting(_DEFAULT_OPTIONS.time_limit, "Seconds that one solve may take.")
    gap: float = setting(_DEFAULT_OPTIONS.gap, "A solve stops once it is this close to its bound.")
    seed: int = setting(_DEFAULT_OPTIONS.seed, "Seeds the solver's random choices.")
    threads: int | None = setting(None, "For a solve. By default, the cores that it may use.")

    def __post_init__(self) -> None:
        check_seconds("time_limit", self.time_limit, 0)
        self.options()

    def options(self) -> PlanOptions:
        return PlanOptions(
            time_limit=self.time_limit, gap=self.gap, seed=self.seed, threads=self.threads
        )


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
    min_gain: float | None = setting(
        None,
        "Each app disturbed by choice also costs this share of the running apps' mean profit. "
        f"By default {MIN_GAIN_MULTIPLE} times --move-cost.",
    )
    downtime_cost: float | None = setting(
        None,
        "A move that must stop first also costs this share of the app's profit. "
        f"By default {DOWNTIME_MULTIPLE} times --move-cost.",
    )
    drain: str = setting(
        _DEFAULT_POLICY.drain,
        "Either now, or wait: apps stay until they can move without downtime.",
    )
    execution: str = setting(
        _DEFAULT_POLICY.execution, "Either assumed, or confirmed: executors answer each step."
    )
    packing: str = setting(
        _DEFAULT_POLICY.packing, "Either tight: use few servers, or even: keep headroom."
    )

    def __post_init__(self) -> None:
        self.policy()

    def policy(self) -> Policy:
        values = {name: str(value) for name, value in asdict(self).items() if value is not None}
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

    disruption_window: float = setting(
        0.0, "Seconds over which --max-disrupted counts. With 0, each plan counts alone."
    )
    step_timeout: float = setting(
        600.0, "Seconds after which a step that could have begun, and has no answer, has failed."
    )
    retry_delay: float = setting(
        10.0, "Seconds that follow a step's first failure. Each further one doubles them."
    )
    fast_path: bool = setting(True, "Place new apps and restart lost ones between solves.")
    dry_run: bool = setting(False, "Plan and show, but publish no plan and take nothing as done.")

    def __post_init__(self) -> None:
        check_seconds("disruption_window", self.disruption_window, 0)
        check_seconds("step_timeout", self.step_timeout, 0.1)
        check_seconds("retry_delay", self.retry_delay, 0.1)
        check_seconds("solve_interval", self.solve_interval, 0)
        check_seconds("solve_grace", self.solve_grace, 1)
        check_seconds("lease", self.lease, 1)
        check_seconds("keep_removals", self.keep_removals, 0)
        if not 1 <= self.keep_plans <= 10**9:
            raise refused("keep_plans", f"must be from 1 to a billion, not {self.keep_plans}")

    def pacing(self) -> Pacing:
        return Pacing(self.step_timeout, self.retry_delay, max(self.keep_removals, _DAY))


@dataclass(frozen=True)
class LogSettings:
    log_level: str = setting("info", "One of debug, info, warning, error.")
    log_format: str = setting("text", "Either text, or json for one object to a line.")

    def __post_init__(self) -> None:
        check_choice("log_level", self.log_level.lower(), ("debug", "info", "warning", "error"))
        check_choice("log_format", self.log_format, ("text", "json"))


class Terms(Struct, frozen=True):
    """The settings whose change calls for a new solve."""

    policy: Policy
    window: float = 0.0
    dry_run: bool = False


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

    def terms(self) -> Terms:
        return Terms(self.policy.policy(), self.daemon.disruption_window, self.daemon.dry_run)
