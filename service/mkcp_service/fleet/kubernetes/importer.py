"""Puts the fleet together: a region for each cluster."""

import hashlib
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from decimal import Decimal, localcontext
from typing import Any

from mkcp_service.errors import InputError
from mkcp_service.fleet.fleet_file import parse_fleet
from mkcp_service.fleet.kubernetes.budgets import join_quotas, set_floors, total_request
from mkcp_service.fleet.kubernetes.cohorts import Cohort, PodRules, cohorts_of
from mkcp_service.fleet.kubernetes.dump import Dump
from mkcp_service.fleet.kubernetes.labels import PodIndex
from mkcp_service.fleet.kubernetes.money import (
    Prices,
    default_profit,
    instance_type,
    policy_for,
    price_of,
    size_of,
)
from mkcp_service.fleet.kubernetes.nodes import (
    HOST_LABEL,
    NAME_LABEL,
    Nodes,
    allocatable,
    taints_of,
    takes_pods,
)
from mkcp_service.fleet.kubernetes.notes import Heading, Notes, counted
from mkcp_service.fleet.kubernetes.objects import Node
from mkcp_service.fleet.kubernetes.pods import Copy, PodReader
from mkcp_service.fleet.model import Fleet, Resources
from mkcp_service.parsing.input_limits import MAX_LABELS, MAX_MONEY, MAX_NAME_LENGTH
from mkcp_service.parsing.numbers import EXACT
from mkcp_service.parsing.problems import FieldError
from mkcp_service.parsing.selectors import alternatives

Record = dict[str, Any]

_HASH_LENGTH = 12


def import_fleet(dumps: Mapping[str, Dump], prices: Prices) -> tuple[Fleet, list[str]]:
    """With the lines of its summary. Raises `InputError`."""
    notes, clusters = Notes(), []
    document: Record = {"servers": [], "apps": [], "quotas": {}}
    with localcontext(EXACT):
        for region, dump in dumps.items():
            try:
                clusters.append(cluster := _Cluster(region, len(dumps) > 1, dump, prices, notes))
                document["servers"] += cluster.servers()
            except FieldError as error:
                raise InputError(f"{region}: {error}") from None
            document["apps"] += cluster.apps()
            document["quotas"] |= cluster.quotas
    running = [each for cluster in clusters for each in cluster.running()]
    priced = [(size_of(s["capacity"]), s["cost"]) for s in document["servers"] if s["cost"]]
    fleet = parse_fleet(document | {"policy": policy_for(running, priced)})
    skipped = sum((dump.skipped for dump in dumps.values()), Counter[str]())
    lines = [cluster.headline() for cluster in clusters] + list(notes.lines())
    if skipped:
        lines.append("Skipped: " + ", ".join(f"{n:,} {kind}" for kind, n in skipped.most_common()))
    return fleet, lines


class _Cluster:
    def __init__(
        self, region: str, is_one_of_several: bool, dump: Dump, prices: Prices, notes: Notes
    ) -> None:
        self._region, self._prefix = region, f"{region}/" * is_one_of_several
        self._prices, self._notes, self._nodes = prices, notes, Nodes(dump.of("Node"))
        reader = PodReader(dump, self._nodes, notes)
        self._copies = copies = reader.copies()
        if not self._nodes.by_name and not any(not copy.exists for copy in copies):
            raise FieldError("the files hold no node; put nodes in the list of kubectl get")
        quotas = join_quotas(dump.of("ResourceQuota"), copies + reader.elsewhere, notes)
        self.quotas = {self._id(name): amounts for name, amounts in quotas}
        cohorts, index = cohorts_of(copies), PodIndex(copies)
        PodRules(cohorts, index, self._nodes, notes).apply()
        set_floors(dump.of("PodDisruptionBudget"), cohorts, index, notes)
        self._cohorts = [cohort for cohort in cohorts if not cohort.copies[0].is_reserved]
        self._profits = {
            cohort: default_profit(cohort.shape.request, prices) if own is None else own
            for cohort in self._cohorts
            for own in [cohort.shape.profit]
        }

    def _id(self, name: str) -> str:
        if len(whole := self._prefix + name) <= MAX_NAME_LENGTH:
            return whole
        digest = hashlib.sha256(whole.encode()).hexdigest()[:_HASH_LENGTH]
        return f"{whole[: MAX_NAME_LENGTH - _HASH_LENGTH - 1]}~{digest}"

    def headline(self) -> str:
        nodes, running = len(self._nodes.by_name), sum(bool(c.node) for c in self._copies)
        movable = sum(bool(copy.node) for cohort in self._cohorts for copy in cohort.movable)
        return (
            f"{self._region}: {counted(nodes, 'node')}, {counted(running, 'pod')} on them, "
            f"of which {movable:,} can move, and {len(self._copies) - running:,} to place"
        )

    def running(self) -> Iterator[tuple[float, float]]:
        for cohort, profit in self._profits.items():
            count = sum(bool(copy.node) for copy in cohort.copies)
            yield count * size_of(cohort.shape.request), count * profit

    def servers(self) -> Iterator[Record]:
        tenants: dict[str, list[Copy]] = defaultdict(list)
        for copy in self._copies:
            tenants[copy.node].append(copy)
        wanted = {NAME_LABEL, *(label for cohort in self._cohorts for label in cohort.caps)}
        for selector in filter(None, (cohort.shape.selector for cohort in self._cohorts)):
            wanted.update(each.key for own in alternatives(selector) for each in own)
        for name, node in self._nodes.by_name.items():
            labels = self._nodes.labels[name]
            if len(labels) > MAX_LABELS:
                labels = {key: value for key, value in labels.items() if key in wanted}
            yield {
                "id": self._id(name),
                "region": self._region,
                "capacity": self._capacity(node, tenants[name]),
                "state": "active" if takes_pods(node) else "cordoned",
                "labels": labels,
                "taints": taints_of(node),
                "cost": self._cost(name),
            }
            if any(taint.effect == "PreferNoSchedule" for taint in node.spec.taints):
                cause = "a taint that is only a preference is ignored"
                self._notes.add(Heading.APPROXIMATED, cause, name, noun="node")

    def _capacity(self, node: Node, tenants: list[Copy]) -> Resources:
        room, used = allocatable(node), total_request(tenants)
        reserved = total_request([copy for copy in tenants if copy.is_reserved])
        if any(amount > room.get(name, 0) for name, amount in used.items()):
            cause = "its pods ask for more than it has, so a plan takes some off it"
            self._notes.add(Heading.APPROXIMATED, cause, node.name, noun="node")
        return {name: max(Decimal(0), own - reserved.get(name, 0)) for name, own in room.items()}

    def _cost(self, node: str) -> float | None:
        price = price_of(labels := self._nodes.labels[node], self._prices)
        if price is None and self._prices:
            cause = "the price list lacks its instance type, so it costs nothing"
            self._notes.add(Heading.APPROXIMATED, cause, instance_type(labels) or node, noun="node")
        return price

    def apps(self) -> Iterator[Record]:
        for cohort in self._cohorts:
            shape, movable = cohort.shape, cohort.movable
            common = {
                "demand": {self._region: shape.request},
                "priority": shape.priority,
                "groups": list(map(self._id, cohort.copies[0].groups)),
                "apart": cohort.apart and self._id(cohort.apart),
            }
            if movable:
                yield common | self._movable_app(cohort, movable)
                self._note_approximations(cohort, movable)
            for copy in (copy for copy in cohort.copies if copy.is_fixed):
                self._notes.add(Heading.FIXED, copy.obstacle, copy.owner)
                yield common | {
                    "id": self._id(f"{copy.pod.namespace}/pod/{copy.pod.name}"),
                    "profit": self._profits[cohort],
                    "running_on": {self._region: self._id(copy.node)},
                    "selector": {NAME_LABEL: copy.node},
                    "tolerates": list(shape.tolerates),
                    "pinned": True,
                }

    def _movable_app(self, cohort: Cohort, copies: list[Copy]) -> Record:
        hosts = [self._id(copy.node) if copy.node else None for copy in copies]
        return {
            "id": self._id(cohort.name),
            "profit": min(MAX_MONEY, self._profits[cohort] * len(copies)),
            "replicas": len(copies),
            "running_on": {self._region: hosts} if any(hosts) else None,
            "selector": cohort.shape.selector,
            "tolerates": list(cohort.shape.tolerates),
            "min_available": cohort.floor or None,
            "max_per_server": cohort.caps.get(HOST_LABEL),
            "spread": {label: cap for label, cap in cohort.caps.items() if label != HOST_LABEL},
        }

    def _note_approximations(self, cohort: Cohort, copies: list[Copy]) -> None:
        spec = copies[0].pod.spec
        affinity = spec.affinity
        causes = Counter(f"it is placed though {c.obstacle}" for c in copies if c.obstacle)
        soft = affinity.node_affinity, affinity.pod_affinity, affinity.pod_anti_affinity
        is_soft = len(spec.topology_spread_constraints) > len(cohort.shape.spreads)
        if is_soft or any(each.preferred for each in soft):
            causes["what it only prefers is ignored"] = len(copies)
        if spec.preemption_policy == "Never":
            cause = "its priority may displace others, though it says never to preempt"
            causes[cause] = sum(not copy.node for copy in copies)
        if "/statefulset/" in cohort.name:
            cause = "a move starts the new copy first, but a StatefulSet stops the old one first"
            causes[cause] = sum(bool(copy.node) for copy in copies)
        for cause, count in causes.items():
            self._notes.add(Heading.APPROXIMATED, cause, cohort.name, count)
