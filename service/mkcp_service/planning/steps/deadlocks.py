"""Moves that wait for each other's room, and the fewest early stops that free them."""

import random
from collections import OrderedDict, defaultdict, deque
from functools import partial
from itertools import islice
from typing import NamedTuple

from mkcp_service.fleet import App
from mkcp_service.planning.plan import Step
from mkcp_service.planning.server_usage import ServerUsage, UsageByServer
from mkcp_service.rules import RULES

_MAX_ATTEMPTS = 24  # orders tried on one deadlock of moves
_MOVES_FOR_ATTEMPTS = 2_000  # larger deadlocks get fewer attempts
_ARRIVALS_TRIED = 32  # of a longer queue for one server, only the smallest are tried


class Move(NamedTuple):
    app: App
    region: str
    source: str
    target: str

    def start(self, downtime: bool = False) -> Step:
        return Step("start", self.app.id, self.region, self.target, downtime)

    def stop(self, downtime: bool = False) -> Step:
        return Step("stop", self.app.id, self.region, self.source, downtime)


def break_deadlock(moves: list[Move], usage: UsageByServer) -> list[Step]:
    """The order with the cheapest downtime among a few. Finding the very best is NP-hard."""
    shuffler, harm = random.Random(0), partial(_harm, {move.app.id: move.app for move in moves})
    best = _Deadlock(moves, usage).resolve()
    for _ in range(min(_MAX_ATTEMPTS, _MOVES_FOR_ATTEMPTS // len(moves))):
        if not any(harm(best)):
            break
        attempt = _Deadlock(shuffler.sample(moves, len(moves)), usage).resolve()
        best = min(best, attempt, key=harm)
    return best


def _harm(apps: dict[str, App], steps: list[Step]) -> tuple[int, float, int]:
    down = [apps[step.app] for step in steps if step.downtime]
    return sum(map(RULES.is_pinned, down)), sum(app.profit for app in down), len(down)


class _Deadlock:
    """Moves that wait for each other. Makes each that fits, and stops one early when none does."""

    def __init__(self, moves: list[Move], usage: UsageByServer) -> None:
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
            own = self._usage[server]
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

    def _harm_of_stopping(self, number: int) -> tuple[bool, bool, float]:
        move = self._waiting[number]
        own = self._usage[move.source].copy()
        own.remove(move.app, move.region)
        return (
            self._first_to_fit(move.source, own) is None,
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
