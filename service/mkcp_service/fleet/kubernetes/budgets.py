"""Disruption budgets become floors, and resource quotas become groups with a quota."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal

from mkcp_service.fleet.kubernetes.cohorts import Cohort
from mkcp_service.fleet.kubernetes.labels import PodIndex, holds
from mkcp_service.fleet.kubernetes.notes import Heading, Notes
from mkcp_service.fleet.kubernetes.objects import DisruptionBudget, Expression, LabelSelector, Quota
from mkcp_service.fleet.kubernetes.pods import Copy
from mkcp_service.fleet.kubernetes.requests import added
from mkcp_service.fleet.model import Resources
from mkcp_service.parsing.problems import FieldError, shown
from mkcp_service.parsing.resources import parse_resources

_AMOUNT = re.compile("([0-9]{1,10})(%?)")
_REQUESTS = re.compile(
    r"requests\.(.+)|(?:count/)?(pods)|(cpu|memory|ephemeral-storage|hugepages-.+)"
)


def set_floors(
    budgets: Sequence[DisruptionBudget], cohorts: Sequence[Cohort], index: PodIndex, notes: Notes
) -> None:
    cohort_of = {copy: cohort for cohort in cohorts for copy in cohort.movable} if budgets else {}
    guarded = set[Copy]()
    for budget in budgets:
        selector, name = budget.spec.selector, f"{budget.namespace}/{budget.name}"
        if budget.api_version == "policy/v1beta1" and selector == LabelSelector():
            continue  # In that version an empty selector selects nothing.
        copies = index.selected(selector, budget.namespace)
        wanted = _healthy_wanted(budget, max(len(copies), budget.status.expected_pods))
        # New pods count as if they had started.
        spare = max(0, sum(copy.is_healthy or not copy.exists for copy in copies) - wanted)
        if not guarded.isdisjoint(copies):
            cause = "it shares pods with another, and Kubernetes evicts no such pod"
            notes.add(Heading.APPROXIMATED, cause, name, noun="disruption budget")
            spare = 0
        guarded.update(copies)
        own = list(dict.fromkeys(cohort_of[copy] for copy in copies if copy in cohort_of))
        if len(own) > 1 and wanted:
            cause = "it covers several apps, which each get a share of what it allows"
            notes.add(Heading.APPROXIMATED, cause, name, noun="disruption budget")
        for place, cohort in enumerate(own if wanted else ()):
            share = spare // len(own) + (place < spare % len(own))
            counted = sum(bool(copy.node) or not copy.exists for copy in cohort.movable)
            floor = max(
                counted - share, min(wanted, len(cohort.movable)) * (len(own) == 1 and not spare)
            )
            cohort.floor = max(cohort.floor, floor)


def _healthy_wanted(budget: DisruptionBudget, expected: int) -> int:
    """Either percentage is rounded up."""
    spec = budget.spec
    written = spec.min_available if spec.max_unavailable is None else spec.max_unavailable
    if not (found := _AMOUNT.fullmatch(str(written or 0))):
        cause = f"expected a count or a percentage, got {shown(written)}"
        raise FieldError(f"disruption budget {budget.namespace}/{budget.name}: {cause}")
    count = -(-int(found[1]) * expected // 100) if found[2] else int(found[1])
    return count if spec.max_unavailable is None else max(0, expected - count)


def join_quotas(
    quotas: Sequence[Quota], copies: Sequence[Copy], notes: Notes
) -> Iterator[tuple[str, Resources]]:
    """Puts the pods in their groups, and gives each quota less what pods that are no apps use."""
    by_namespace: dict[str, list[Copy]] = defaultdict(list)
    for copy in copies if quotas else ():
        by_namespace[copy.pod.namespace].append(copy)
    for quota in quotas:
        if not (hard := _on_requests(quota, name := f"{quota.namespace}/{quota.name}", notes)):
            continue
        scopes = [Expression(operator="Exists", scope_name=each) for each in quota.spec.scopes]
        scopes += quota.spec.scope_selector.match_expressions
        members = [c for c in by_namespace[quota.namespace] if all(_is_in(s, c) for s in scopes)]
        for copy in members:
            copy.groups += (name,)
        reserved = total_request([copy for copy in members if copy.is_reserved])
        admitted = total_request([copy for copy in members if copy.exists])
        if any(admitted.get(resource, 0) > most for resource, most in hard.items()):
            cause = "it is exceeded already, so it was raised to what its pods use"
            notes.add(Heading.APPROXIMATED, cause, name, noun="quota")
        yield (
            name,
            {
                resource: max(most, admitted.get(resource, most)) - reserved.get(resource, 0)
                for resource, most in hard.items()
            },
        )


def total_request(copies: Sequence[Copy]) -> Resources:
    requests = {id(copy.shape): copy.shape.request for copy in copies}
    counts = Counter(id(copy.shape) for copy in copies)
    return added(*({r: n * a for r, a in requests[own].items()} for own, n in counts.items()))


def _on_requests(quota: Quota, name: str, notes: Notes) -> Resources:
    try:
        written = parse_resources(quota.spec.hard)
    except FieldError as error:
        raise FieldError(f"quota {name}: {error}") from None
    hard: dict[str, Decimal] = {}
    for key, most in written.items():
        if (found := _REQUESTS.fullmatch(key)) and key != "requests.storage":
            resource = found[1] or found[2] or found[3]
            hard[resource] = min(most, hard.get(resource, most))
    if any(key.startswith("limits.") for key in written):
        cause = "what it says of limits is ignored, as plans count requests"
        notes.add(Heading.APPROXIMATED, cause, name, noun="quota")
    return hard


def _is_in(scope: Expression, copy: Copy) -> bool:
    spec, request = copy.pod.spec, copy.shape.request
    if scope.scope_name == "PriorityClass":
        return holds(scope, spec.priority_class_name or None)
    if scope.scope_name in ("Terminating", "NotTerminating"):
        return (spec.active_deadline_seconds is None) == scope.scope_name.startswith("Not")
    if scope.scope_name in ("BestEffort", "NotBestEffort"):
        return ("cpu" in request or "memory" in request) == scope.scope_name.startswith("Not")
    terms = spec.affinity.pod_affinity.required + spec.affinity.pod_anti_affinity.required
    return scope.scope_name == "CrossNamespacePodAffinity" and any(
        term.namespaces or term.namespace_selector for term in terms
    )
