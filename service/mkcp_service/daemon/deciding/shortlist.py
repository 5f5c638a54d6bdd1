"""Picks the few servers on which it is worth trying to place some apps."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import islice

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from mkcp_service.daemon.deciding.term import Term
from mkcp_service.fleet import App, Resources, Server, encode_record
from mkcp_service.planning.server_usage import ServerUsage
from mkcp_service.planning.translate.eligibility import eligibility_of
from mkcp_service.rules import RULES
from mkcp_service.rules.audit import Census
from mkcp_service.rules.base import domain_of
from mkcp_service.rules.parts import part_of
from mkcp_service.rules.priority import PRIORITY
from mkcp_service.rules.replicas import REPLICAS, copies_asked
from mkcp_service.rules.server_costs import COST
from mkcp_service.seats import region_of, replica_of

Floats = NDArray[np.float64]

_TO_CLEAR, _ROOMIEST, _MOST_EXAMINED = 2, 6, 32  # servers
_APART = 1e3  # between what ranks servers first, and what ranks them next
_VICTIMS = 12  # apps of one server
_MEASURED_AT_ONCE = 500  # servers


class Shortlist:
    """Floats rank the servers. Only the planner says what really fits."""

    def __init__(self, term: Term) -> None:
        self._term, self._fleet, self._changes = term, term.mirror.fleet, term.mirror.watch()
        self._regions: dict[str, _Region] = {}
        self._stale: dict[str, None] = {}  # the latest to change come last
        self._add(self._fleet.servers.values())

    def refresh(self) -> bool:
        """A server that has changed is passed over until it is measured again, which takes several
        calls after a large plan. Returns whether some are left."""
        changes, self._changes = self._changes, self._term.mirror.watch()
        self._term.count()
        for region in self._regions.values():
            region.is_open[[region.rows[n] for n in changes.servers if n in region.rows]] = False
        self._stale.update(dict.fromkeys(sorted(changes.servers)))
        names = [self._stale.popitem()[0] for _ in range(min(len(self._stale), _MEASURED_AT_ONCE))]
        self._add(filter(None, map(self._fleet.servers.get, reversed(names))))
        return bool(self._stale)

    def _add(self, servers: Iterable[Server]) -> None:
        by_region: dict[str, list[Server]] = {}
        for server in servers:
            by_region.setdefault(server.region, []).append(server)
        for name, own in by_region.items():
            region = self._regions.get(name)
            if region is None or not all(s.capacity.keys() <= region.units.keys() for s in own):
                own = [server for server in self._fleet.servers.values() if server.region == name]
                region = self._regions[name] = _Region(own)
            region.make_rows(own)
            for server in own:
                self._measure(region, server)

    def _measure(self, region: "_Region", server: Server) -> None:
        mirror, row = self._term.mirror, region.rows[server.id]
        if region.servers[row] is not server or region.kinds[row] < 0:
            region.servers[row], region.kinds[row] = server, region.kind_of(server)
        region.is_open[row] = not RULES.excludes(server)
        region.costs[row] = COST.of(server)
        region.capacity[row] = region.amounts(server.capacity)
        held = [self._term.occupancy.used[server.id], *mirror.extra_holdings(server.id)]
        region.room[row] = region.capacity[row] - np.sum(list(map(region.amounts, held)), axis=0)
        tenants = (self._fleet.apps[name] for name in mirror.tenants.get(server.id, ()))
        sized = ((app, region.amounts(app.demand.get(server.region, {}))) for app in tenants)
        victims = sorted(
            (PRIORITY.of(app), (profit := app.profit / copies_asked(app)) / sum(size), profit, size)
            for app, size in sized
            if any(size) and not RULES.is_pinned(app)
        )[:_VICTIMS]
        region.set_victims(row, [victim[1:] for victim in victims])

    def pick(self, apps: Sequence[App], barred: Collection[str], charge: float) -> list[Server]:
        """For each app and region, a server with room, or else some that look cheap to clear.

        Each app has one demand in a region. A copy is an app of its own.
        """
        picked: dict[str, Server] = {}
        for name, region in self._regions.items():
            if askers := [app for app in apps if name in app.demand]:
                picked.update(
                    (each.id, each) for each in self._pick(region, askers, barred, charge)
                )
        return list(picked.values())

    def _pick(
        self, region: "_Region", apps: list[App], barred: Collection[str], charge: float
    ) -> list[Server]:
        is_open, room = region.is_open.copy(), region.room.copy()
        is_open[[region.rows[name] for name in barred if name in region.rows]] = False
        rules = eligibility_of(apps, region.samples, np.full(len(apps), -1))
        is_open &= ~rules.closed[region.kinds]
        rows: list[int] = []
        census, hosts = Census(self._fleet), dict[str, list[Server]]()
        is_crowded, is_taken = False, np.zeros(len(room), np.bool_)
        hole = region.room[np.where(is_open, room.min(axis=1), -np.inf).argmax()]
        for app, kind in zip(apps, rules.app_kinds.tolist(), strict=True):
            need = np.array(region.amounts(app.demand[region.name]))
            usable = is_open & rules.open_servers(kind)[region.kinds]
            usable &= (region.capacity >= need).all(axis=1)
            usable[[region.rows[n] for n in getattr(app, "avoids", ()) if n in region.rows]] = False
            if part := part_of(app):
                own = hosts.setdefault(part.whole.id, [census.servers[n] for n in part.shadows])
                usable &= region.within_caps(RULES.caps(part.whole, region.name, census), own)
            lack = np.maximum(need - room, 0).sum(axis=1)
            found = self._first(region, usable & (lack < 1e-9), self._scores(region, room), 1, app)
            if not found:
                is_crowded, usable = True, usable & ~is_taken
                for scores in (*region.clearing_costs(need - room, hole, charge), lack):
                    found += self._first(region, usable & (scores < np.inf), scores, _TO_CLEAR)
                    usable[found] = False
                is_taken[found] = True
            room[found[:1]] -= need
            if part:
                hosts[part.whole.id] += [region.servers[row] for row in found[:1]]
            rows += found
        if is_crowded:  # for the apps that make way
            rows += self._first(region, is_open, -room.min(axis=1), _ROOMIEST)
        return [region.servers[row] for row in rows]

    def _scores(self, region: "_Region", room: Floats) -> Floats:
        """The lowest is best: the cheapest to open, and then as the policy's `packing` says."""
        is_idle = (room >= region.capacity).all(axis=1)
        if self._fleet.policy.packing == "even":
            scores = -(room / np.maximum(region.capacity, 1e-30)).min(axis=1)
        else:
            scores = room.sum(axis=1) + _APART * is_idle
        costs = region.costs * is_idle / (region.costs.max() or 1.0)
        return np.asarray(scores + _APART**2 * (costs > 0) + _APART**3 * costs)

    def _first(
        self,
        region: "_Region",
        among: NDArray[np.bool_],
        scores: Floats,
        count: int,
        app: App | None = None,
    ) -> list[int]:
        rows = np.flatnonzero(among)
        if len(rows) > _MOST_EXAMINED:
            rows = rows[np.argpartition(scores[rows], _MOST_EXAMINED)[:_MOST_EXAMINED]]
        ranked = rows[np.argsort(scores[rows], kind="stable")].tolist()
        return list(islice((r for r in ranked if self._is_sound(region.servers[r], app)), count))

    def _is_sound(self, server: Server, newcomer: App | None) -> bool:
        """A server from which some app must go is left to the next solve."""
        usage = ServerUsage(server.capacity)
        for name, copies in self._term.mirror.tenants.get(server.id, {}).items():
            app = self._fleet.apps[name]
            may_stay = all(rule.admits(server, app, True) for rule in RULES.admission)
            seats = (seat for seat, host in (app.running_on or {}).items() if host == server.id)
            if not (
                may_stay
                and server.region in app.demand
                and all(_is_asked(app, s, server) for s in seats)
            ):
                return False
            for _ in range(copies):
                usage.add(app, server.region)
        return usage.fits(newcomer, server.region) if newcomer else not usage.is_troubled()


def _is_asked(app: App, seat: str, server: Server) -> bool:
    return region_of(seat) == server.region and replica_of(seat) < REPLICAS.at(
        app, server.region, 1
    )


class _Region:
    """Amounts are in mean servers, by row and resource."""

    def __init__(self, servers: list[Server]) -> None:
        self.name, self.units = servers[0].region, dict[str, float]()
        for server in servers:
            for name, amount in server.capacity.items():
                self.units[name] = self.units.get(name, 0.0) + float(amount) / len(servers)
        self.servers: list[Server] = []
        self.rows: dict[str, int] = {}
        self.is_open, self.kinds = np.zeros(0, np.bool_), np.zeros(0, np.int64)
        self.costs = np.zeros(0)
        #: One server of each kind that the rules can tell apart, with no id.
        self.samples: list[Server] = []
        self._kinds: dict[bytes, int] = {}
        self.capacity, self.room = np.zeros((2, 0, max(1, len(self.units))))
        #: Of the apps that earn least for their room: their profits and amounts, and the running
        #: sums of those. The row comes last here, which is several times as quick to scan.
        self.profits, self.all_profits = np.zeros((2, _VICTIMS, 0))
        self.freed, self.all_freed = np.zeros((2, self.room.shape[1], _VICTIMS, 0))

    def make_rows(self, servers: list[Server]) -> None:
        if new := [server for server in servers if server.id not in self.rows]:
            self.rows.update((each.id, row) for row, each in enumerate(new, len(self.servers)))
            self.servers += new
            for name in ("is_open", "costs", "capacity", "room"):
                old = getattr(self, name)
                setattr(self, name, np.pad(old, [(0, len(new))] + [(0, 0)] * (old.ndim - 1)))
            for name in ("profits", "all_profits", "freed", "all_freed"):
                old = getattr(self, name)
                setattr(self, name, np.pad(old, [(0, 0)] * (old.ndim - 1) + [(0, len(new))]))
            self.kinds = np.pad(self.kinds, (0, len(new)), constant_values=-1)

    def kind_of(self, server: Server) -> int:
        sample = replace(server, id="", capacity={}, **{COST.name: 0.0})
        kind = self._kinds.setdefault(encode_record(sample), len(self.samples))
        if kind == len(self.samples):
            self.samples.append(sample)
        return kind

    def within_caps(
        self, caps: Iterable[tuple[object, str | None, int]], hosts: list[Server]
    ) -> NDArray[np.bool_]:
        """By row: whether one more copy may go there, beside those on `hosts`."""
        is_open = np.ones(len(self.servers), np.bool_)
        for _, label, cap in caps:
            counts = Counter(domain_of(host, label) for host in hosts)
            if label is None:
                is_open[
                    [self.rows[h.id] for h in hosts if h.id in self.rows and counts[h.id] >= cap]
                ] = False
            else:
                is_open &= np.array([counts[domain_of(s, label)] < cap for s in self.samples])[
                    self.kinds
                ]
        return is_open

    def clearing_costs(self, lack: Floats, hole: Floats, charge: float) -> list[Floats]:
        """By row: what is lost if one app makes up the lack by moving into the hole, if one does
        by its eviction, and if the poorest do together."""
        wanted, counts = lack.T[:, None, :] - 1e-9, np.arange(1, _VICTIMS + 1)[:, None]
        alone = np.where((self.freed >= wanted).all(axis=0), self.profits, np.inf)
        moving = np.where((self.freed <= hole[:, None, None]).all(axis=0), alone, np.inf)
        suffice = (self.all_freed >= wanted).all(axis=0)
        together = np.where(suffice, self.all_profits + charge * counts, np.inf)
        return [each.min(axis=0) for each in (moving, alone, together)]

    def set_victims(self, row: int, victims: list[tuple[float, float, list[float]]]) -> None:
        profits, freed = self.profits[:, row], self.freed[:, :, row]
        profits[:], freed[:] = np.inf, 0
        if victims:
            _, profits[: len(victims)], freed.T[: len(victims)] = zip(*victims, strict=True)
        self.all_profits[:, row], self.all_freed[:, :, row] = profits.cumsum(), freed.cumsum(axis=1)

    def amounts(self, resources: Resources) -> list[float]:
        units = self.units.items()
        return [float(resources.get(name, 0)) / (unit or 1.0) for name, unit in units] or [0.0]
