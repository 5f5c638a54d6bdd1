"""What a rule is. There is one kind of rule for each of the engine's primitives."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

from mkcp_service.parsing.fields import Parser, parse_mapping
from mkcp_service.parsing.input_limits import MAX_COPIES, MAX_REGIONS
from mkcp_service.parsing.numbers import parse_count
from mkcp_service.parsing.problems import FieldError, Problem, shown, suggestion
from mkcp_service.parsing.value_schemas import Schema, described, mapping, number
from mkcp_service.records import App, Fleet, Server
from mkcp_service.rules.audit import Audit, Census

T = TypeVar("T")
Amount = int | Decimal
Count = int | dict[str, int]
"""The same for every region, or by region."""


@dataclass(frozen=True)
class Field(Generic[T]):
    """An optional field of the input. A server's or an app's record gains it, if it lacks it."""

    name: str
    parse: Parser[T]
    schema: Schema
    annotation: Any = Any
    default: Any = None

    @cached_property
    def of(self) -> Callable[[object], T]:
        """Reads it from a record. Planning does that for every app, so it is no Python function."""
        return attrgetter(self.name)


class CountField(Field[Count | None]):
    """A number of copies."""

    @classmethod
    def named(cls, name: str, least: int, description: str, advice: str = "") -> "CountField":
        def parse_one(value: object) -> int:
            if not least <= (count := parse_count(value)) <= MAX_COPIES:
                hint = advice * (count < least)
                raise FieldError(f"{shown(value)} is not from {least} to {MAX_COPIES:,}{hint}")
            return count

        def parse(value: object) -> Count:
            if isinstance(value, dict):
                return parse_mapping(value, parse_one, "regions and counts", MAX_REGIONS)
            return parse_one(value)

        one = number(MAX_COPIES, "integer") | {"minimum": least}
        schema = described({"anyOf": [one, mapping(one, MAX_REGIONS)]}, description)
        return cls(name, parse, schema, Count | None)

    def at(self, app: App, region: str, default: int) -> int:
        count: Count | None = getattr(app, self.name)
        if isinstance(count, dict):
            return count.get(region, default)
        return default if count is None else count

    def place(self, app: App, region: str) -> str:
        """For a problem."""
        inner = FieldError("").under_key(region)[0].place if isinstance(self.of(app), dict) else ""
        return f".{self.name}{inner}"


class Rule(ABC):
    server_fields: tuple[Field[Any], ...] = ()
    app_fields: tuple[Field[Any], ...] = ()
    fleet_fields: tuple[Field[Any], ...] = ()

    @abstractmethod
    def violations(self, audit: Audit) -> Iterator[str]:
        """How a plan breaks the rule, worked out from the records and not from the lowering."""

    def may_loosen(self, old: Fleet, new: Fleet, changed: list[tuple[Server, Server]]) -> bool:
        """Whether the new fleet may allow a placement that the old did not, apps aside.

        If it may, no bound is carried over. So any change counts, unless a rule knows better.
        """
        return any(f.of(old) != f.of(new) for f in self.fleet_fields) or any(
            f.of(before) != f.of(after) for before, after in changed for f in self.server_fields
        )

    def problems(self, app: App) -> Iterator[Problem]:
        """What is wrong between the fields of a request that has some count of copies."""
        for field in self.app_fields:
            if isinstance(field, CountField) and isinstance(counts := field.of(app), dict):
                for region in (region for region in counts if region not in app.demand):
                    cause = f"the app's demand has no such region; {suggestion(region, app.demand)}"
                    yield Problem(field.place(app, region), cause)

    def warnings(self, fleet: Fleet) -> Iterable[str]:
        """Its names that are probably slips."""
        return ()


class Admission(NamedTuple):
    """Apps and servers come in numbered kinds. It has no arrays, so parsing needs no NumPy."""

    app_kinds: Sequence[int]
    server_kinds: Sequence[int]
    allowed: Sequence[Collection[int]]
    """For each kind of app, the kinds of server that it may start on."""
    binds_running: bool
    """If not, an app may stay on a server that it could not start on."""


class AdmissionRule(Rule):
    """Says which servers an app may use. It is lowered to eligibility."""

    code = "no_matching_server"
    """Of the reason that an app gets when this rule leaves it no server."""

    @abstractmethod
    def admits(self, server: Server, app: App, is_home: bool) -> bool: ...

    @abstractmethod
    def lower(self, apps: Sequence[App], servers: Sequence[Server]) -> Admission | None:
        """The same for one region's apps and servers, all at once. None if it bars nothing."""

    def excludes(self, server: Server) -> bool:
        """Whether no app may be on the server, which then gets no bin."""
        return False

    @abstractmethod
    def objection(self, server: Server, app: App) -> str:
        """Completes "This server is large enough, but"."""

    @abstractmethod
    def why_none(self, app: App, servers: Sequence[Server], scope: str) -> str:
        """Why it admits none of `servers`, which are "every server" and then `scope`."""

    def scope(self, app: App, has_narrowed: bool) -> str:
        """What it adds to that scope for the rules after it."""
        return ""

    def is_excused(self, audit: Audit, app: App, is_home: bool) -> bool:
        """Whether a plan may leave the app on a server that the rule does not admit it to."""
        return False

    def is_in_use(self, fleet: Fleet) -> bool:
        pairs = (fleet.servers, self.server_fields), (fleet.apps, self.app_fields)
        return any(
            value != field.default
            for records, fields in pairs
            for field in fields
            for value in map(attrgetter(field.name), records.values())
        )

    def violations(self, audit: Audit) -> Iterator[str]:
        fleet = audit.fleet
        for app_id, placement in audit.placements.items() if self.is_in_use(fleet) else ():
            app = fleet.apps[app_id]
            for region, name in placement.items():
                is_home = app.running_on is not None and app.running_on.get(region) == name
                is_admitted = self.admits(fleet.servers[name], app, is_home)
                if not (is_admitted or self.is_excused(audit, app, is_home)):
                    yield f"{app.id!r} may not be on {name!r} in {region!r}"


class CountRule(Rule):
    """Keeps apps off each other's servers. It is lowered to counts by domain."""

    @abstractmethod
    def key(self, app: App) -> Hashable | None:
        """Two copies with one key never share a server."""

    @abstractmethod
    def detail(self, app: App) -> str:
        """Why the app is not on a server that has room."""


class SpreadRule(Rule):
    """Caps an app's copies in each domain of one region. It is lowered to spreads."""

    @abstractmethod
    def caps(self, app: App, region: str, census: Census) -> Iterable[tuple[str | None, int]]:
        """Labels whose values are the domains, or None for single servers, each with its cap."""

    @abstractmethod
    def cap_detail(self, label: str | None, cap: int) -> str:
        """Completes "It allows"."""

    def violations(self, audit: Audit) -> Iterator[str]:
        servers = audit.census.servers
        for (name, region), (app, hosts, entered) in audit.copies_by_region.items():
            for label, cap in self.caps(app, region, audit.census):
                counts = Counter(domain_of(servers[host], label) for host in hosts)
                for domain in {domain_of(servers[host], label) for host in entered} - {None}:
                    if counts[domain] > cap:
                        yield f"a copy of {name!r} joins more than {cap} in {domain!r}"


def domain_of(server: Server, label: str | None) -> str | None:
    return server.id if label is None else (server.labels or {}).get(label)


class RowRule(Rule):
    """Limits what some apps, once placed, come to together. It is lowered to rows."""

    code: str
    counts_apps = True
    """If not, its rows have any weights, and are no part of the paper's side constraint."""

    @abstractmethod
    def limits(self, fleet: Fleet) -> Mapping[Any, Amount]: ...

    @abstractmethod
    def weights(self, app: App, fleet: Fleet) -> Iterable[tuple[Hashable, Amount]]:
        """In the rows that have a limit."""

    @abstractmethod
    def detail(self, row: Any, limit: Amount) -> str:
        """Why a full row keeps an app out."""


class PinRule(Rule):
    """Keeps running apps where they are. It is lowered to the pins of the disruption budget."""

    @abstractmethod
    def is_pinned(self, app: App) -> bool: ...


def kinds_of(keys: Iterable[Hashable]) -> tuple[list[int], list[Any]]:
    """A number for each key, the same for equal ones, and the distinct keys by number."""
    numbers: dict[Hashable, int] = {}
    kinds = [numbers.setdefault(key, len(numbers)) for key in keys]
    return kinds, list(numbers)
