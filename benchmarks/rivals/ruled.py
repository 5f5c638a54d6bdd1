"""The rivals for an empty fleet with replicas, spreads, admission, tags and quotas.

A plan says how many copies of each *lot*, an app in one region, go to each server. Copies of a lot
are alike, so CP-SAT gets one whole number for them all, and has no symmetry to search through.
"""

import math
from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
from ortools.sat.python import cp_model

from benchmarks.rivals.child import run_guarded
from benchmarks.rivals.cp_sat import WORKERS, whole_profits
from benchmarks.rivals.problem import NOWHERE, Ints, NoResultError, Problem, Region, lowest_terms
from mkcp_service.fleet import App, Fleet
from mkcp_service.planning import Plan
from mkcp_service.rules import RULES
from mkcp_service.rules.audit import Census
from mkcp_service.rules.base import domain_of, kinds_of
from mkcp_service.rules.replicas import MIN_REPLICAS, REPLICAS

Counts = list[list[int]]
"""For each lot, the server of each copy."""

_GIBIBYTES = 12
_weighted_sum = cp_model.LinearExpr.weighted_sum


@dataclass(frozen=True)
class Lot:
    app: str
    region: str
    most: int
    least: int
    profit: float  # of one copy
    demand: Ints
    hosts: Ints
    caps: list[tuple[Ints, int]]  # each server's domain, and the most copies in one
    quotas: list[int]


class RuledProblem:
    """A quota is like a server that every copy of its group is on."""

    def __init__(self, fleet: Fleet) -> None:
        apps, self._servers = fleet.apps.values(), list(fleet.servers.values())
        unknown = any(a.running_on or a.priority for a in apps)
        if unknown or fleet.limits or fleet.markets or fleet.overlaps:
            raise NoResultError(
                "the rivals model replicas, spreads, admission, tags and quotas only"
            )
        # A tag is a resource of which each server has one.
        tags = {app.apart: {f"apart {app.apart}": Decimal(1)} for app in apps if app.apart}
        one_of_each = {name: one for own in tags.values() for name, one in own.items()}
        demands = [own | tags.get(app.apart, {}) for app in apps for own in app.demand.values()]
        capacities = [server.capacity | one_of_each for server in self._servers]
        records = [*demands, *capacities, *fleet.quotas.values()]
        names = sorted(set().union(*demands))
        amounts = np.column_stack([lowest_terms(records, name) for name in names])
        asked, self.capacities, quotas = np.split(
            amounts, np.cumsum([len(demands), len(self._servers)])
        )
        is_set = np.array([[name in own for name in names] for own in fleet.quotas.values()], bool)
        self.quotas = np.where(is_set.reshape(quotas.shape), quotas, 2**60)
        self._groups, self._census = list(fleet.quotas), Census(fleet)
        self._hosts: dict[object, Ints] = {}
        pairs = [(app, region) for app in apps for region in app.demand]
        self.lots = [self._lot(*pair, demand) for pair, demand in zip(pairs, asked, strict=True)]
        self.by_app = defaultdict(list)
        for number, lot in enumerate(self.lots):
            self.by_app[lot.app].append(number)

    def _lot(self, app: App, region: str, demand: Ints) -> Lot:
        if (key := (region, str(app.selector), app.tolerates)) not in self._hosts:
            may_host = [RULES.may_host(each, app, region) for each in self._servers]
            self._hosts[key] = np.flatnonzero(may_host)
        hosts = self._hosts[key][(self.capacities[self._hosts[key]] >= demand).all(axis=1)]
        caps = [
            (np.array(kinds_of(domain_of(each, label) for each in self._servers)[0]), cap)
            for _, label, cap in RULES.caps(app, region, self._census)
        ]
        share = app.profit / sum(REPLICAS.at(app, each, 1) for each in app.demand)
        counts = REPLICAS.at(app, region, 1), MIN_REPLICAS.at(app, region, 1)
        quotas = [self._groups.index(group) for group in app.groups if group in self._groups]
        return Lot(app.id, region, *counts, share, demand, np.array(hosts, np.int64), caps, quotas)

    def counts_of(self, plan: Plan) -> Counts:
        numbers = {server.id: number for number, server in enumerate(self._servers)}
        hosts = [plan.placements.get(lot.app, {}).get(lot.region, []) for lot in self.lots]
        return [
            [numbers[h] for h in (own if isinstance(own, list) else [own]) if h] for own in hosts
        ]

    def checked_profit(self, plan: Counts) -> float:
        room, left = self.capacities.copy(), self.quotas.copy()
        for lot, hosts in zip(self.lots, plan, strict=True):
            is_placed = any(plan[number] for number in self.by_app[lot.app])
            if not lot.least * is_placed <= len(hosts) <= lot.most:
                raise NoResultError("invalid plan: an app has too few copies, or too many")
            if not np.isin(hosts, lot.hosts).all():
                raise NoResultError("invalid plan: a server may not take its app")
            if hosts and any(np.bincount(own[hosts]).max() > cap for own, cap in lot.caps):
                raise NoResultError("invalid plan: a spread is broken")
            np.subtract.at(room, hosts, lot.demand)
            left[lot.quotas] -= len(hosts) * lot.demand
        if (room < 0).any() or (left < 0).any():
            raise NoResultError("invalid plan: a server or a quota is overfull")
        return math.fsum(lot.profit * len(own) for lot, own in zip(self.lots, plan, strict=True))


def greedy(problem: RuledProblem) -> Counts:
    """The most profit for its size first. It tries a few measures of size, and both the fullest
    server that fits and the emptiest."""
    plans = [_one_pass(problem, scarcity, sign) for scarcity in (0, 1, 4) for sign in (1, -1)]
    return max(plans, key=problem.checked_profit)


def _one_pass(problem: RuledProblem, scarcity: float, sign: int) -> Counts:
    room, left, lots = problem.capacities.copy(), problem.quotas.copy(), problem.lots
    plan, shares = [[] for _ in lots], 1 / np.maximum(1, room.sum(axis=0))
    weights = shares * (shares * sum(lot.most * lot.demand for lot in lots)) ** scarcity

    def add(number: int) -> bool:
        lot, own = lots[number], plan[number]
        needed = np.flatnonzero(lot.demand)
        hosts = lot.hosts[(room[np.ix_(lot.hosts, needed)] >= lot.demand[needed]).all(axis=1)]
        for domains, cap in lot.caps:
            hosts = hosts[np.bincount(domains[own], minlength=len(domains))[domains[hosts]] < cap]
        if not len(hosts) or (left[lot.quotas] < lot.demand).any():
            return False
        own.append(int(hosts[(sign * room[np.ix_(hosts, needed)] @ shares[needed]).argmin()]))
        room[own[-1]] -= lot.demand
        left[lot.quotas] -= lot.demand
        return True

    def density(numbers: list[int]) -> float:
        size = sum(lots[n].most * lots[n].demand @ weights for n in numbers)
        return sum(lots[n].most * lots[n].profit for n in numbers) / (size or 1e-18)

    for numbers in sorted(problem.by_app.values(), key=density, reverse=True):
        is_in = all(add(n) for n in numbers for _ in range(lots[n].least))
        for n in numbers:
            while is_in and len(plan[n]) < lots[n].most and add(n):
                pass
            while plan[n] and not is_in:
                room[plan[n].pop()] += lots[n].demand
                left[lots[n].quotas] += lots[n].demand
    return plan


def cp_sat(problem: RuledProblem, start: Counts, seconds: float) -> Counts:
    model, lots = cp_model.CpModel(), problem.lots

    def variable(most: int, hint: int) -> cp_model.IntVar:
        model.add_hint(made := model.new_int_var(0, most, ""), hint)
        return made

    placed = {app: variable(1, bool(start[own[0]])) for app, own in problem.by_app.items()}
    totals = [variable(lot.most, len(own)) for lot, own in zip(lots, start, strict=True)]
    choices = [
        {host: variable(lot.most, own.count(host)) for host in lot.hosts.tolist()}
        for lot, own in zip(lots, start, strict=True)
    ]
    on_server, in_quota, in_region = defaultdict(list), defaultdict(list), defaultdict(list)
    usable = defaultdict(set)
    for lot, total, own in zip(lots, totals, choices, strict=True):
        model.add(sum(own.values()) == total)
        model.add(total >= lot.least * placed[lot.app])
        model.add(total <= lot.most * placed[lot.app])
        for domains, cap in lot.caps:
            for domain in set(domains[lot.hosts]):
                model.add(sum(own[h] for h in lot.hosts[domains[lot.hosts] == domain]) <= cap)
        for host, count in own.items():
            on_server[host].append((count, lot.demand))
        for quota in lot.quotas:
            in_quota[quota].append((total, lot.demand))
        in_region[lot.region].append((total, lot.demand))
        usable[lot.region].update(own)
    # The regions' rows are redundant, but give it the pooled bound at once.
    pooled = {name: problem.capacities[list(own)].sum(axis=0) for name, own in usable.items()}
    rows = (on_server, problem.capacities), (in_quota, problem.quotas), (in_region, pooled)
    for entries, limits in rows:
        for key, own in entries.items():
            counts, demands = zip(*own, strict=True)
            for weights, most in zip(np.array(demands).T.tolist(), limits[key], strict=True):
                model.add(_weighted_sum(counts, weights) <= int(most))
    model.maximize(_weighted_sum(totals, whole_profits(np.array([lot.profit for lot in lots]))[0]))
    solver = cp_model.CpSolver()
    solver.parameters.num_workers, solver.parameters.max_time_in_seconds = WORKERS, seconds
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return start
    return [[h for h, count in own.items() for _ in range(solver.value(count))] for own in choices]


def rebalancer(problem: RuledProblem, start: Counts, seconds: float, python: str) -> Counts | None:
    """None unless each app has one copy and no quota. It is credited with `start` at least."""
    lots, servers = problem.lots, np.arange(len(problem.capacities))
    if len(lots) > len(problem.by_app) or any(lot.most > 1 or lot.quotas for lot in lots):
        return None
    demands, profits = np.array([lot.demand for lot in lots]), [lot.profit for lot in lots]
    region = Region(demands, problem.capacities, np.ones(len(lots), np.bool_))
    answer = run_guarded(
        [python, str(Path(__file__).with_name("meta_rebalancer.py"))],
        Problem(np.array(profits), [region]),
        np.array([[own[0] if own else NOWHERE for own in start]]),
        seconds,
        _GIBIBYTES,
        barred=[np.setdiff1d(servers, lot.hosts).tolist() for lot in lots],
    )
    found = [[host] * (host != NOWHERE) for host in answer["plan"][0]]
    return max(start, found, key=problem.checked_profit)
