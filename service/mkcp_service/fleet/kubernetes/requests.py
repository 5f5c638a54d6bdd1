"""What a pod asks for, as the scheduler counts it. Call it in the `EXACT` context."""

from collections.abc import Callable, Iterable
from decimal import Decimal

from mkcp_service.fleet.kubernetes.objects import Container, Pod, PodSpec, Quantities
from mkcp_service.fleet.model import Resources
from mkcp_service.parsing.resources import parse_resources


def added(*parts: Resources) -> Resources:
    total: Resources = {}
    for part in parts:
        for name, amount in part.items():
            total[name] = total.get(name, 0) + amount
    return total


def _largest(parts: Iterable[Resources]) -> Resources:
    most: Resources = {}
    for part in parts:
        for name, amount in part.items():
            most[name] = max(amount, most.get(name, amount))
    return most


def request_of(pod: Pod) -> Resources:
    """With one of the node's `pods`."""
    spec, total = pod.spec, _containers_request(pod)
    limits, own = parse_resources(spec.resources.limits), parse_resources(spec.resources.requests)
    # A pod-level request replaces the containers' sum. It defaults to that sum, or to the limit.
    pod_level = {n: most for n, most in limits.items() if n not in total or _is_pages(n)} | own
    total |= {
        n: amount for n, amount in pod_level.items() if n in ("cpu", "memory") or _is_pages(n)
    }
    total = added(total, parse_resources(spec.overhead)) | {"pods": Decimal(1)}
    return {name: amount for name, amount in sorted(total.items()) if amount}


def _is_pages(resource: str) -> bool:
    return resource.startswith("hugepages-")


def _containers_request(pod: Pod) -> Resources:
    """During a resize, a pod holds the larger of what it wants and what it has."""
    status = pod.status
    known = {each.name: each for each in status.container_statuses + status.init_container_statuses}
    is_infeasible = any(
        each.type == "PodResizePending" and each.reason == "Infeasible"
        for each in status.conditions
    )

    def wanted(container: Container) -> Quantities:
        return container.resources.limits | container.resources.requests

    def allocated(container: Container) -> Quantities:
        own = known.get(container.name)
        return (own and (own.allocated_resources or own.resources.requests)) or wanted(container)

    def in_force(container: Container) -> Quantities:
        own = known.get(container.name)
        return (own and own.resources.requests) or allocated(container)

    views = [allocated, in_force] if is_infeasible else [wanted, allocated, in_force]
    return _largest(_peak(pod.spec, view) for view in (views if known else [wanted]))


def _peak(spec: PodSpec, amounts: Callable[[Container], Quantities]) -> Resources:
    """Init containers run one by one, each beside the sidecars that came before it."""
    sidecars: Resources = {}
    moments = []
    for container in spec.init_containers:
        moments.append(added(sidecars, parse_resources(amounts(container))))
        if container.restart_policy == "Always":
            sidecars = moments[-1]
    running = added(sidecars, *(parse_resources(amounts(each)) for each in spec.containers))
    return _largest([running, *moments])
