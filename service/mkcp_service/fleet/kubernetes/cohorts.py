"""Cohorts, which are the like pods of one owner, and the rules between pods."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from mkcp_service.fleet.kubernetes.labels import PodIndex, selects
from mkcp_service.fleet.kubernetes.nodes import HOST_LABEL, Nodes
from mkcp_service.fleet.kubernetes.notes import Heading, Notes
from mkcp_service.fleet.kubernetes.objects import SpreadConstraint
from mkcp_service.fleet.kubernetes.pods import HOST_PORT, Copy, Shape
from mkcp_service.parsing.input_limits import MAX_COPIES, MAX_SPREADS


@dataclass(eq=False)
class Cohort:
    """Its pods that are fixed in place become an app each, and the others one app."""

    name: str
    copies: list[Copy]
    apart: str | None = None
    caps: dict[str, int | str] = field(default_factory=dict)
    """By label."""
    floor: int = 0

    @property
    def shape(self) -> Shape:
        return self.copies[0].shape

    @property
    def movable(self) -> list[Copy]:
        return [copy for copy in self.copies if not (copy.is_fixed or copy.is_reserved)]

    def cap(self, label: str, most: int | str) -> None:
        """Of two caps on one label, the lower stands. Only 1 is surely below "even"."""
        old = self.caps.get(label, most)
        self.caps[label] = min(old, most, key=lambda own: 1.5 if own == "even" else int(own))


def cohorts_of(copies: Iterable[Copy]) -> list[Cohort]:
    """An owner's largest has its name, and the others a number after that."""
    alike: dict[tuple[str, int, tuple[str, ...], bool], list[Copy]] = defaultdict(list)
    for copy in copies:
        alike[copy.owner, id(copy.shape), copy.groups, copy.is_reserved].append(copy)
    cohorts, seen = [], Counter[str]()
    for own in sorted(alike.values(), key=lambda c: (c[0].owner, c[0].is_reserved, -len(c))):
        # This puts a StatefulSet's pods in the order of their numbers.
        own.sort(key=lambda copy: (not copy.exists, len(copy.pod.name), copy.pod.name))
        for first in range(0, len(own), MAX_COPIES):
            seen[owner := own[0].owner] += 1
            name = owner if seen[owner] == 1 else f"{owner}#{seen[owner]}"
            cohorts.append(Cohort(name, own[first : first + MAX_COPIES]))
    return cohorts


def _hold(copies: Iterable[Copy], obstacle: str) -> None:
    for copy in copies:
        copy.obstacle = copy.obstacle or obstacle


class PodRules:
    """Gives cohorts their tags and caps, and holds the pods whose rules cannot be expressed."""

    def __init__(
        self, cohorts: Sequence[Cohort], index: PodIndex, nodes: Nodes, notes: Notes
    ) -> None:
        self._cohorts, self._index, self._nodes, self._notes = cohorts, index, nodes, notes
        self._cohort_of = {copy: cohort for cohort in cohorts for copy in cohort.copies}
        self._named: dict[int, frozenset[Cohort]] = {}

    def apply(self) -> None:
        by_host: dict[frozenset[Cohort], list[Cohort]] = defaultdict(list)
        by_domain: list[tuple[Cohort, str]] = []
        held: dict[frozenset[Cohort], str] = {}
        for cohort in self._cohorts:
            namespace = cohort.copies[0].pod.namespace
            for term in cohort.shape.affinity:
                _hold(cohort.copies, "it has pod affinity")
                named = self._index.named_by(term, namespace)
                held[self._cohorts_with(named)] = "another pod's affinity names it"
            for term in cohort.shape.anti_affinity:
                avoided = self._cohorts_with(self._index.named_by(term, namespace))
                if avoided and term.topology_key == HOST_LABEL:
                    by_host[avoided].append(cohort)
                elif avoided == {cohort} and term.topology_key:
                    by_domain.append((cohort, term.topology_key))
                elif avoided:
                    cause = "anti-affinity keeps it from other workloads over more than a node"
                    _hold(cohort.copies, held.setdefault(avoided, cause))
        for cohorts, cause in held.items():
            _hold((copy for cohort in cohorts for copy in cohort.copies), cause)
        self._keep_apart(by_host)
        for cohort, label in by_domain:
            if len(cohort.movable) < len(cohort.copies) or self._most_sharing(cohort, label) > 1:
                _hold(cohort.copies, "its anti-affinity is broken, or names a pod that is fixed")
            cohort.cap(label, 1)
        for cohort in self._cohorts:
            self._settle(cohort)

    def _cohorts_with(self, copies: list[Copy]) -> frozenset[Cohort]:
        if id(copies) not in self._named:  # The index keeps each list.
            self._named[id(copies)] = frozenset(map(self._cohort_of.__getitem__, copies))
        return self._named[id(copies)]

    def _keep_apart(self, avoiders: dict[frozenset[Cohort], list[Cohort]]) -> None:
        """An app has one tag, so all that anti-affinity connects share it."""
        for members, is_exact in _connected(avoiders):
            copies = [copy for cohort in members for copy in cohort.copies]
            hosts = Counter(copy.node for copy in copies if copy.node)
            if max(hosts.values(), default=0) > 1 or any(copy.is_reserved for copy in copies):
                _hold(copies, "anti-affinity keeps it from only some of the pods that it involves")
                continue
            tag = min(cohort.name for cohort in members)
            for cohort in members:
                cohort.apart = tag
                if not is_exact and len(copies) > 1:
                    cause = "anti-affinity keeps all the pods that it involves apart, not only some"
                    self._notes.add(Heading.APPROXIMATED, cause, cohort.name, len(cohort.movable))

    def _settle(self, cohort: Cohort) -> None:
        labels = cohort.copies[0].pod.metadata.labels
        for constraint in cohort.shape.spreads:
            selector = constraint.label_selector
            if selector is not None and constraint.topology_key and selects(selector, labels):
                self._spread(cohort, constraint)
            elif selector is not None:
                _hold(cohort.copies, "its topology spread counts only other pods")
        if len(cohort.caps) > MAX_SPREADS:
            _hold(cohort.copies, "it spreads over too many labels")
            cohort.caps = {}
        if any(copy.obstacle == HOST_PORT for copy in cohort.movable):
            cohort.cap(HOST_LABEL, 1)

    def _spread(self, cohort: Cohort, constraint: SpreadConstraint) -> None:
        """The cap is the most that one domain can have within the skew. Kubernetes moves no pod
        to mend a spread, so neither is it less than a domain has now."""
        label, count, skew = constraint.topology_key, len(cohort.movable), constraint.max_skew
        domains = max(1, self._nodes.domain_count(label, cohort.shape.selector))
        cap = max(1, min(count, (count + (domains - 1) * skew) // domains))
        fullest = self._most_sharing(cohort, label)
        is_even = skew == 1 and fullest <= cap and label != HOST_LABEL
        cohort.cap(label, "even" if is_even else max(cap, fullest))
        cause = "its topology spread became a cap on its own copies in each domain"
        if fullest > cap:
            cause = "its topology spread is broken already, so no domain may have more than now"
        self._notes.add(Heading.APPROXIMATED, cause, cohort.name, count)

    def _most_sharing(self, cohort: Cohort, label: str) -> int:
        nodes = [copy.node for copy in cohort.movable if copy.node]
        values = nodes if label == HOST_LABEL else [self._nodes.labels[n].get(label) for n in nodes]
        return max(Counter(own for own in values if own is not None).values(), default=0)


def _connected(
    avoiders: dict[frozenset[Cohort], list[Cohort]],
) -> Iterable[tuple[set[Cohort], bool]]:
    """Each group that anti-affinity connects, and whether all its pods avoid each other."""
    links: dict[Cohort, list[frozenset[Cohort]]] = defaultdict(list)
    for avoided, own in avoiders.items():
        for cohort in avoided.union(own):
            links[cohort].append(avoided)
    while links:
        members, followed, due = set[Cohort](), set[frozenset[Cohort]](), [next(iter(links))]
        while due:
            members.add(cohort := due.pop())
            for avoided in links.pop(cohort, ()):
                if avoided not in followed:
                    followed.add(avoided)
                    due += [*avoided, *avoiders[avoided]]
        yield members, members <= set(avoiders.get(frozenset(members), ()))
