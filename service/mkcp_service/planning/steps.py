"""The order in which to start and stop apps.

Stops that are not part of a move come first, as they only free room, and new apps start last,
as they only take it. Between them come the moves. A move waits for the moves that leave its
target, so only moves on a cycle of servers can block each other for good.
"""

import random
from collections import OrderedDict, defaultdict, deque
from collections.abc import Iterable, Iterator, Mapping
from itertools import islice
from typing import NamedTuple

from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.planning.ledger import Account, Ledger, empty_ledger
from mkcp_service.planning.plan import Step

_NOWHERE: Placement = {}
_MAX_ATTEMPTS = 24  # orders tried on one tangle of moves
_MOVES_FOR_ATTEMPTS = 2_000  # larger tangles get fewer attempts
_ARRIVALS_TRIED = 32  # of a longer queue for one server, only the smallest are tried


class _Move(NamedTuple):
    app: App
    region: str
    source: str
    target: str

    def start(self, downtime: bool = False) -> Step:
        return Step("start", self.app.id, self.region, self.target, downtime)

    def stop(self, downtime: bool = False) -> Step:
        return Step("stop", self.app.id, self.region, self.source, downtime)


def order_steps(
    fleet: Fleet, placements: Mapping[str, Placement], withdrawn: Iterable[App] = ()
) -> list[Step]:
    """Safe steps from the apps' `running_on` to `placements`, which must be valid.

    `withdrawn` are apps that left the fleet and still run. Only their `id` and `running_on` are
    read, and their stops come first: `order_steps(Fleet(fleet.servers), {}, withdrawn)` gives
    those stops alone, to put before a plan's own steps.
    """
    stops = [
        Step("stop", app.id, region, server)
        for app in withdrawn
        for region, server in (app.running_on or _NOWHERE).items()
        if server in fleet.servers
    ]
    moves: list[_Move] = []
    restarts: list[Step] = []
    starts: list[Step] = []
    for app in fleet.apps.values():
        before, after = app.running_on or _NOWHERE, placements.get(app.id, _NOWHERE)
        if before == after:
            continue
        for region, source in before.items():
            if source in fleet.servers and region not in after:
                stops.append(Step("stop", app.id, region, source))
        for region, target in after.items():
            if region not in before:
                starts.append(Step("start", app.id, region, target))
            elif before[region] not in fleet.servers:
                restarts.append(Step("start", app.id, region, target))
            elif before[region] != target:
                moves.append(_Move(app, region, before[region], target))
    # An app that lost its server is down now: it goes first, unless a move must make its room.
    sources = {move.source for move in moves}
    return [
        *stops,
        *(step for step in restarts if step.server not in sources),
        *_order_moves(fleet, placements, moves),
        *(step for step in restarts if step.server in sources),
        *starts,
    ]


def _order_moves(
    fleet: Fleet, placements: Mapping[str, Placement], moves: list[_Move]
) -> Iterator[Step]:
    group_of = _rank_servers(moves)
    inside: dict[int, list[_Move]] = defaultdict(list)
    entering: dict[int, list[_Move]] = defaultdict(list)
    for move in moves:
        group = group_of[move.target]
        (inside if group_of[move.source] == group else entering)[group].append(move)
    tangled = [move for tangle in inside.values() for move in tangle]
    ledger = _ledger_before(tangled, fleet, placements)
    for group in sorted({*inside, *entering}):
        if group in inside:
            yield from _untangle(inside[group], ledger)
        for move in entering[group]:
            yield from (move.start(), move.stop())


def _rank_servers(moves: list[_Move]) -> dict[str, int]:
    """Number the strongly connected groups of servers so that no move leads to a higher one."""
    if {move.source for move in moves}.isdisjoint(move.target for move in moves):
        return {move.target: 0 for move in moves} | {move.source: 1 for move in moves}
    import networkx as nx  # slow to load, and most plans do without

    graph: nx.DiGraph[str] = nx.DiGraph((move.target, move.source) for move in moves)
    groups = nx.condensation(graph)
    rank = {group: position for position, group in enumerate(nx.topological_sort(groups))}
    return {server: rank[group] for server, group in groups.graph["mapping"].items()}


def _ledger_before(
    tangled: list[_Move], fleet: Fleet, placements: Mapping[str, Placement]
) -> Ledger:
    """The tangled servers when their turn comes: all else has left, and nothing has arrived."""
    ledger = empty_ledger(fleet.servers[move.source] for move in tangled)
    for move in tangled:
        ledger[move.source].add(move.app, move.region)
    for app_id, placement in placements.items() if ledger else ():
        for region, server in placement.items():
            if server in ledger:
                app = fleet.apps[app_id]
                if app.running_on and app.running_on.get(region) == server:
                    ledger[server].add(app, region)
    return ledger


def _untangle(moves: list[_Move], ledger: Ledger) -> list[Step]:
    """The order with the least downtime among a few. Finding the very best is NP-hard."""
    shuffler = random.Random(0)
    best = _Tangle(moves, ledger).resolve()
    for _ in range(min(_MAX_ATTEMPTS, _MOVES_FOR_ATTEMPTS // len(moves))):
        if not _downtime(best):
            break
        attempt = _Tangle(shuffler.sample(moves, len(moves)), ledger).resolve()
        best = min(best, attempt, key=_downtime)
    return best


def _downtime(steps: list[Step]) -> int:
    return sum(step.downtime for step in steps)


class _Tangle:
    """Moves that wait for each other. Makes each that fits, and stops one early when none does."""

    def __init__(self, moves: list[_Move], ledger: Ledger) -> None:
        self._ledger = {server: ledger[server].copy() for server in {m.source for m in moves}}
        self._waiting = dict(enumerate(moves))
        # Unlike a dict, an OrderedDict finds its first entry quickly after many deletions.
        self._arriving: dict[str, dict[int, _Move]] = defaultdict(OrderedDict)
        self._leaving: dict[str, dict[int, _Move]] = defaultdict(OrderedDict)
        for number, move in self._waiting.items():
            self._arriving[move.target][number] = self._leaving[move.source][number] = move
        for server, queue in self._arriving.items():
            if len(queue) > _ARRIVALS_TRIED:
                self._arriving[server] = _smallest_first(queue)
        self._freed = deque(self._arriving)
        self._down: dict[str, list[_Move]] = defaultdict(list)
        self._steps: list[Step] = []

    def resolve(self) -> list[Step]:
        self._make_moves_that_fit()
        for number in list(self._waiting):
            while number in self._waiting:
                move = self._release(min(self._cycle_after(number), key=self._harm_of_stopping))
                self._steps.append(move.stop(downtime=True))
                self._down[move.target].append(move)
                self._make_moves_that_fit()
        return self._steps

    def _make_moves_that_fit(self) -> None:
        while self._freed:
            server = self._freed.popleft()
            if not self._leaving[server]:  # from now on all that arrives fits
                self._steps += [move.start(downtime=True) for move in self._down.pop(server, ())]
            account = self._ledger[server]
            while (number := self._first_to_fit(server, account)) is not None:
                move = self._release(number)
                account.add(move.app, move.region)
                self._steps += (move.start(), move.stop())

    def _first_to_fit(self, server: str, account: Account) -> int | None:
        for number, move in islice(self._arriving[server].items(), _ARRIVALS_TRIED):
            if not self._leaving[server] or account.fits(move.app, move.region):
                return number
        return None

    def _release(self, number: int) -> _Move:
        move = self._waiting.pop(number)
        del self._arriving[move.target][number], self._leaving[move.source][number]
        self._ledger[move.source].remove(move.app, move.region)
        self._freed.append(move.source)
        return move

    def _cycle_after(self, number: int) -> list[int]:
        """A blocked move's target has a blocked move leaving it, so following them must loop."""
        position: dict[int, int] = {}
        while number not in position:
            position[number] = len(position)
            number = next(iter(self._leaving[self._waiting[number].target]))
        return list(position)[position[number] :]

    def _harm_of_stopping(self, number: int) -> tuple[bool, bool, float]:
        move = self._waiting[number]
        account = self._ledger[move.source].copy()
        account.remove(move.app, move.region)
        return self._first_to_fit(move.source, account) is None, move.app.pinned, move.app.profit


def _smallest_first(queue: dict[int, _Move]) -> dict[int, _Move]:
    demands = {number: move.app.demand[move.region] for number, move in queue.items()}
    totals: dict[str, float] = defaultdict(float)
    for demand in demands.values():
        for name, amount in demand.items():
            totals[name] += float(amount)

    def size(number: int) -> float:
        return sum(float(part) / totals[name] for name, part in demands[number].items() if part)

    return OrderedDict((number, queue[number]) for number in sorted(queue, key=size))
