"""Every valid plan of a tiny fleet with replicas and rules, read from the fleet file itself."""

import math
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import NamedTuple

from benchmarks.tiny.fleets import Document
from mkcp_service.parsing.selectors import matches

Seat = tuple[str, int]  # a region, and the number of a copy
Hosts = dict[Seat, str]
Layout = dict[str, Hosts]
"""By placed app."""


def hosts_in(placement: Document | None) -> Hosts:
    return {
        (region, number): host
        for region, own in (placement or {}).items()
        for number, host in enumerate(own if isinstance(own, list) else [own])
        if host
    }


def count(app: Document, field: str, region: str, default: int) -> int:
    value = app.get(field, default)
    return int(value.get(region, default) if isinstance(value, dict) else value)


class Outcome(NamedTuple):
    """Of one app."""

    profit: float
    net: float
    disturbed: int
    is_allowed: bool
    """By its pin and its floor."""


class RuledFleet:
    def __init__(self, document: Document, means: dict[int, float]) -> None:
        """`means` are those of the running apps' profits, by priority."""
        self.document, self._means, self.policy = document, means, document["policy"]
        self.servers = {server["id"]: server for server in document["servers"]}
        self.apps = {app["id"]: app for app in document["apps"]}
        self.homes = {name: hosts_in(app.get("running_on")) for name, app in self.apps.items()}
        self.stayers = {
            name: {seat: host for seat, host in own.items() if self._may_use(name, seat, host)}
            for name, own in self.homes.items()
        }

    def seats(self, name: str) -> list[Seat]:
        app = self.apps[name]
        return [(r, n) for r in app["demand"] for n in range(count(app, "replicas", r, 1))]

    def _is_open(self, app: Document, server: Document) -> bool:
        tolerated = app.get("tolerates", [])
        is_tolerated = "*" in tolerated or {*server["taints"]} <= {*tolerated}
        is_chosen = matches(app.get("selector", {}), server["labels"])
        return is_tolerated and is_chosen and server["state"] == "active"

    def _may_use(self, name: str, seat: Seat, host: str, may_wait: bool = False) -> bool:
        app, server = self.apps[name], self.servers.get(host)
        if server is None or server["region"] != seat[0] or seat not in self.seats(name):
            return False
        if self.homes[name].get(seat) == host:
            is_chosen = matches(app.get("selector", {}), server["labels"])
            return is_chosen and (may_wait or server["state"] != "draining")
        return self._is_open(app, server) and {*app.get("spread", ())} <= {*server["labels"]}

    def _crowds(self, name: str, hosts: Hosts) -> Iterator[list[Seat]]:
        """The copies of each domain that is over its cap."""
        app = self.apps[name]
        for region in app["demand"]:
            own = {seat: self.servers[host] for seat, host in hosts.items() if seat[0] == region}
            caps = {None: count(app, "max_per_server", region, len(own))} | app.get("spread", {})
            for label, cap in caps.items():
                if cap == "even":
                    usable = [s for s in self.servers.values() if self._is_open(app, s)]
                    values = {s["labels"].get(label) for s in usable if s["region"] == region}
                    cap = math.ceil(count(app, "replicas", region, 1) / len(values - {None} or [0]))
                domains = {n: s["labels"].get(label) if label else s["id"] for n, s in own.items()}
                for domain, size in Counter(domains.values()).items():
                    if domain and size > cap:
                        yield [seat for seat in own if domains[seat] == domain]

    def _is_enough(self, name: str, hosts: Hosts) -> bool:
        app, placed = self.apps[name], Counter(region for region, _ in hosts)
        return all(placed[r] >= count(app, "min_replicas", r, 1) for r in app["demand"])

    def suits(self, name: str, hosts: Hosts, may_wait: bool = False) -> bool:
        """By the app's own rules."""
        homes = self.homes[name]
        return (
            self._is_enough(name, hosts)
            and all(self._may_use(name, seat, host, may_wait) for seat, host in hosts.items())
            and all(homes.get(s) == hosts[s] for own in self._crowds(name, hosts) for s in own)
        )

    def _usage(self, name: str, hosts: Hosts) -> Counter[tuple[str, ...]]:
        app, used = self.apps[name], Counter[tuple[str, ...]]()
        for (region, _), host in hosts.items():
            used["apart", host, app.get("apart", "")] += "apart" in app
            for resource, amount in app["demand"].get(region, {}).items():
                used["room", host, resource] += amount
                used.update({("quota", g, resource): amount for g in app.get("groups", ())})
        used.update(("limit", group) for group in app.get("groups", ()) if hosts)
        return used

    def _limit(self, row: tuple[str, ...]) -> float:
        match row:
            case "room", host, resource:
                return float(self.servers.get(host, {}).get("capacity", {}).get(resource, math.inf))
            case "quota", group, resource:
                return float(self.document["quotas"].get(group, {}).get(resource, math.inf))
            case "limit", group:
                return float(self.document["limits"].get(group, math.inf))
        return 1

    def holds(self, layout: Layout, kinds: tuple[str, ...] | None = None) -> bool:
        used = sum((self._usage(*each) for each in layout.items()), Counter[tuple[str, ...]]())
        return all(n <= self._limit(row) for row, n in used.items() if row[0] in (kinds or row))

    def _ways(self, name: str) -> Iterator[Hosts]:
        """Of copies that do not run, only one order is tried."""
        seats, homes = self.seats(name), self.homes[name]
        usable = [["", *(h for h in self.servers if self._may_use(name, s, h))] for s in seats]
        for choice in product(*usable):
            new = [(s[0], host) for s, host in zip(seats, choice, strict=True) if s not in homes]
            hosts = {seat: host for seat, host in zip(seats, choice, strict=True) if host}
            if sorted(new, key=lambda each: (seats.index((each[0], 0)), each[1])) == new:
                yield from [hosts] * self.suits(name, hosts)

    @cached_property
    def layouts(self) -> list[Layout]:
        """With no copy on a draining server."""
        found: list[tuple[Layout, Counter[tuple[str, ...]]]] = [({}, Counter())]
        for name in self.apps:
            ways = [(hosts, self._usage(name, hosts)) for hosts in self._ways(name)]
            limits = {row: self._limit(row) for _, own in ways for row in own}
            found += [
                (layout | {name: hosts}, used + own)
                for layout, used in found
                for hosts, own in ways
                if all(used[row] + n <= limits[row] for row, n in own.items())
            ]
        return [layout for layout, _ in found]

    @cached_property
    def is_calm(self) -> bool:
        """Whether only servers that are lost or draining force anything, and nothing protected."""
        for name, app in self.apps.items():
            own, hosts = self.stayers[name], map(self.servers.get, self.homes[name].values())
            is_firm = app.get("min_available") or self.policy["drain"] == "wait"
            if is_firm and any(each and each["state"] == "draining" for each in hosts):
                return False
            is_whole = own == self.homes[name] and self._is_enough(name, own)
            if any(self._crowds(name, own)) or (app.get("pinned") and own != {} and not is_whole):
                return False
            if app.get("pinned") and self.homes[name] and not own:
                return False
        asked = {
            n: {s: h for s, h in o.items() if s in self.seats(n)} for n, o in self.homes.items()
        }
        return self.holds(self.stayers) and self.holds(asked, ("quota", "limit"))

    def outcome(self, name: str, hosts: Hosts) -> Outcome:
        """In a calm fleet, and with no downtime."""
        app, seats, stayers, policy = (
            self.apps[name],
            self.seats(name),
            self.stayers[name],
            self.policy,
        )
        homes = {seat: host for seat, host in self.homes[name].items() if seat in seats}
        # With no replicas, an app earns, is evicted and is disturbed as one.
        units = [[seat] for seat in seats] if "replicas" in app else [seats]
        share, is_hurt = app["profit"] / len(units), not self._is_enough(name, stayers)
        profit = share * sum(unit[0] in hosts for unit in units)
        evicted = sum(unit[0] not in hosts and any(s in homes for s in unit) for unit in units)
        moved = sum(hosts.get(seat, host) != host for seat, host in homes.items())
        disturbed = sum(any(hosts.get(s) != stayers[s] for s in u if s in stayers) for u in units)
        disturbed *= bool(hosts) or not is_hurt
        charge = policy["min_gain"] * self._means.get(app["priority"], 0.0) / len(units)
        costs = share * (policy["evict_cost"] * evicted + policy["move_cost"] * moved)
        began, kept = (Counter(r for r, n in stayers if (r, n) in own) for own in (stayers, hosts))
        is_up = all(kept[r] >= min(n, count(app, "min_available", r, 0)) for r, n in began.items())
        is_allowed = (is_up or (is_hurt and not hosts)) and not (app.get("pinned") and disturbed)
        return Outcome(profit, profit - costs - charge * disturbed, disturbed, is_allowed)

    def needs_no_downtime(self, layout: Layout) -> bool:
        """Whether some order starts each moving copy before it stops."""
        now = {n: {s: h for s, h in self.homes[n].items() if s in own} for n, own in layout.items()}
        now = {n: {s: h for s, h in own.items() if h in self.servers} for n, own in now.items()}
        moves = [(n, s) for n, own in now.items() for s in own if own[s] != layout[n][s]]

        def can_finish(state: Layout, left: list[tuple[str, Seat]]) -> bool:
            for name, seat in left:
                both = state | {name: state[name] | {(seat[0], -1): layout[name][seat]}}
                after = state | {name: state[name] | {seat: layout[name][seat]}}
                rest = [move for move in left if move != (name, seat)]
                if self.holds(both, ("room", "apart")) and can_finish(after, rest):
                    return True
            return not left

        return can_finish(now, moves)
