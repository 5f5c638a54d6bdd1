"""Moves that wait for each other's room, and the fewest early stops that free them."""

import math
import random
from collections import Counter, OrderedDict, defaultdict, deque
from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

from mkcp_service.fleet import App, Fleet, Placement
from mkcp_service.planning.plan import Step
from mkcp_service.planning.server_usage import ServerUsage, UsageByServer
from mkcp_service.rules import RULES
from mkcp_service.rules.min_available import MIN_AVAILABLE
from mkcp_service.rules.parts import part_of, whole_of

_MAX_ATTEMPTS = 24  # orders tried on one deadlock of moves
_MOVES_FOR_ATTEMPTS = 2_000  # larger deadlocks get fewer attempts
_ARRIVALS_TRIED = 32  # of a longer queue for one server, only the smallest are tried

Group = tuple[str, str]  # a whole app and a region


class Move(NamedTuple):
    app: App
    region: str
    source: str
    target: str

    @property
    def group(self) -> Group:
        return whole_of(self.app).id, self.region

    def start(self, downtime: bool = False) -> Step:
        return Step("start", self.app.id, self.region, self.target, downtime)

    def stop(self, downtime: bool = False) -> Step:
        return Step("stop", self.app.id, self.region, self.source, downtime)


def slack_of(
    moves: list[Move], fleet: Fleet, placements: Mapping[str, Placement]
) -> dict[Group, int]:
    """For those with a floor: how many of their copies may be down, beside the evicted ones."""
    floors = {m.group: floor for m in moves if (floor := MIN_AVAILABLE.at(m.app, m.region, 0))}
    began, kept = Counter[Group](), Counter[Group]()
    for app in fleet.apps.values() if floors else ():
        for region, server in (app.running_on or {}).items():
            if (group := (whole_of(app).id, region)) in floors and server in fleet.servers:
                began[group] += 1
                kept[group] += app.id in placements
    return {group: kept[group] - min(floor, began[group]) for group, floor in floors.items()}


def break_deadlock(
    moves: list[Move], usage: UsageByServer, slack: Mapping[Group, int]
) -> list[Step]:
    """The order with the cheapest downtime among a few. Finding the very best is NP-hard."""
    shuffler, best = random.Random(0), _Deadlock(moves, usage, slack).resolve()
    for _ in range(min(_MAX_ATTEMPTS, _MOVES_FOR_ATTEMPTS // len(moves))):
        if not any(best.harm):
            break
        attempt = _Deadlock(shuffler.sample(moves, len(moves)), usage, slack).resolve()
        best = min(best, attempt, key=lambda each: each.harm)
    return best.steps


class _Order(NamedTuple):
    steps: list[Step]
    harm: tuple[int, int, float, int]  # stops below a floor, of pinned apps, by profit, and in all


class _Deadlock:
    """Moves that wait for each other. Makes each that fits, and stops one early when none does."""

    def __init__(self, moves: list[Move], usage: UsageByServer, slack: Mapping[Group, int]) -> None:
        self._slack, self._down_by_group = slack, Counter[Group]()
        self._usage = {server: usage[server].copy() for server in {m.source for m in moves}}
        self._waiting = dict(enumerate(moves))
        # Unlike a dict, an OrderedDict finds its first entry quickly after many deletions.
        self._arriving: dict[str, dict[int, Move]] = defaultdict(OrderedDict)
        self._leaving: dict[str, dict[int, Move]] = defaultdict(OrderedDict)
        for number, move in self._waiting.items():
            self._arriving[move.target][number] = self._leaving[move.source][number] = move
        for server, queue in self._arriving.items():
            if len(queue) > _ARRIVALS_TRIED:
                self._arriving[server] = _smallest_first(queue)
        self._freed = deque(self._arriving)
        self._down: dict[str, list[Move]] = defaultdict(list)
        self._steps: list[Step] = []

    def resolve(self) -> _Order:
        stopped, breaches = list[App](), 0
        self._make_moves_that_fit()
        for number in list(self._waiting):
            while number in self._waiting:
                move = self._release(min(self._cycle_after(number), key=self._harm_of_stopping))
                stopped.append(move.app)
                breaches += self._would_breach(move)
                self._down_by_group[move.group] += 1
                self._steps.append(move.stop(downtime=True))
                self._down[move.target].append(move)
                self._make_moves_that_fit()
        pins, profit = sum(map(RULES.is_pinned, stopped)), sum(app.profit for app in stopped)
        return _Order(self._steps, (breaches, pins, profit, len(stopped)))

    def _would_breach(self, move: Move) -> bool:
        return self._down_by_group[move.group] >= self._slack.get(move.group, math.inf)

    def _make_moves_that_fit(self) -> None:
        while self._freed:
            server = self._freed.popleft()
            own = self._usage[server]
            for move in self._down.pop(server, ()):
                # Once nothing is left to leave, all that arrives fits. A copy restarts as soon as
                # it can, so that the next one of its app may stop.
                is_copy = part_of(move.app) is not None
                if not self._leaving[server] or (is_copy and own.fits(move.app, move.region)):
                    own.add(move.app, move.region)
                    self._down_by_group[move.group] -= 1
                    self._steps.append(move.start(downtime=True))
                else:
                    self._down[server].append(move)
            while (number := self._first_to_fit(server, own)) is not None:
                move = self._release(number)
                own.add(move.app, move.region)
                self._steps += (move.start(), move.stop())

    def _first_to_fit(self, server: str, own: ServerUsage) -> int | None:
        for number, move in islice(self._arriving[server].items(), _ARRIVALS_TRIED):
            if not self._leaving[server] or own.fits(move.app, move.region):
                return number
        return None

    def _release(self, number: int) -> Move:
        move = self._waiting.pop(number)
        del self._arriving[move.target][number], self._leaving[move.source][number]
        self._usage[move.source].remove(move.app, move.region)
        self._freed.append(move.source)
        return move

    def _cycle_after(self, number: int) -> list[int]:
        """A blocked move's target has a blocked move leaving it, so following them must loop."""
        position: dict[int, int] = {}
        while number not in position:
            position[number] = len(position)
            number = next(iter(self._leaving[self._waiting[number].target]))
        return list(position)[position[number] :]

    def _harm_of_stopping(self, number: int) -> tuple[bool, bool, int, bool, float]:
        move = self._waiting[number]
        own = self._usage[move.source].copy()
        own.remove(move.app, move.region)
        return (
            self._would_breach(move),
            self._first_to_fit(move.source, own) is None,
            self._down_by_group[move.group],
            RULES.is_pinned(move.app),
            move.app.profit,
        )


def _smallest_first(queue: dict[int, Move]) -> dict[int, Move]:
    demands = {number: move.app.demand[move.region] for number, move in queue.items()}
    totals: dict[str, float] = defaultdict(float)
    for demand in demands.values():
        for name, amount in demand.items():
            totals[name] += float(amount)

    def size(number: int) -> float:
        return sum(float(part) / totals[name] for name, part in demands[number].items() if part)

    return OrderedDict((number, queue[number]) for number in sorted(queue, key=size))
