"""The pods that a cluster runs or is asked for, each with its shape and whether it can move."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import msgspec
from msgspec.structs import replace

from mkcp_service.fleet.kubernetes.dump import Dump
from mkcp_service.fleet.kubernetes.nodes import NAME_LABEL, InexpressibleError, Nodes, selector_of
from mkcp_service.fleet.kubernetes.notes import Heading, Notes
from mkcp_service.fleet.kubernetes.objects import (
    PROFIT_ANNOTATION,
    Metadata,
    NodeSelector,
    Owner,
    Pod,
    PodSpec,
    PodTerm,
    SpreadConstraint,
    Volume,
    Workload,
    is_unready,
)
from mkcp_service.fleet.kubernetes.requests import request_of
from mkcp_service.fleet.model import Resources
from mkcp_service.parsing.input_limits import MAX_PODS
from mkcp_service.parsing.numbers import parse_money
from mkcp_service.parsing.problems import FieldError
from mkcp_service.parsing.selectors import Selector, matches

HOST_PORT = "it uses a host port"

_WORKLOADS = ("Deployment", "StatefulSet", "ReplicaSet", "ReplicationController", "Job")
_BUILT_IN_PRIORITIES = {
    "system-cluster-critical": 2_000_000_000,
    "system-node-critical": 2_000_001_000,
}
_encode = msgspec.json.Encoder(order="deterministic").encode


class Shape(NamedTuple):
    """Pods of one owner that agree in this are copies of one app."""

    request: Resources
    selector: Selector | None = None
    tolerates: tuple[str, ...] = ()
    priority: int = 0
    profit: float | None = None
    anti_affinity: tuple[PodTerm, ...] = ()
    affinity: tuple[PodTerm, ...] = ()
    spreads: tuple[SpreadConstraint, ...] = ()


@dataclass(slots=True, eq=False)
class Copy:
    """A pod, or one that a manifest asks for."""

    pod: Pod
    owner: str
    """As namespace/kind/name. A pod with no owner stands for itself."""
    shape: Shape
    """Equal shapes are one object."""
    node: str = ""
    exists: bool = True
    is_reserved: bool = False
    """It comes and goes with its node, or is going: its room is taken off the node's capacity."""
    obstacle: str = ""
    """What we cannot express. If the pod runs, it stays. If not, it is placed regardless."""
    groups: tuple[str, ...] = ()

    @property
    def is_fixed(self) -> bool:
        return bool(self.obstacle and self.node)

    @property
    def is_healthy(self) -> bool:
        status = self.pod.status
        return bool(self.node) and status.phase != "Pending" and not is_unready(status.conditions)


class PodReader:
    def __init__(self, dump: Dump, nodes: Nodes, notes: Notes) -> None:
        self._dump, self._nodes, self._notes = dump, nodes, notes
        self._shapes: dict[bytes, Shape] = {}
        self._known: dict[bytes, tuple[Shape, str]] = {}
        self._requests: dict[bytes, Resources] = {}
        seen = (pod.spec for pod in dump.of("Pod") if pod.spec.priority_class_name)
        self._priorities = _BUILT_IN_PRIORITIES | {
            **{s.priority_class_name: s.priority for s in seen if s.priority is not None},
            **{each.name: each.value for each in dump.of("PriorityClass")},
        }
        if defaults := [each.value for each in dump.of("PriorityClass") if each.global_default]:
            self._priorities[""] = min(defaults)
        self.elsewhere: list[Copy] = []
        """Pods that the fleet leaves out, but that count towards their quotas."""

    def copies(self) -> list[Copy]:
        found = [copy for pod in self._dump.of("Pod") if (copy := self._existing(pod))]
        live = Counter(c.owner for c in found + self.elsewhere if not _is_terminating(c.pod))
        for kind in _WORKLOADS:
            for workload in self._dump.of(kind):
                owner = _name(workload.namespace, kind, workload.name)
                if (missing := _pods_asked(kind, workload) - live[owner]) > MAX_PODS - len(found):
                    raise FieldError(f"{owner} takes the pods past the limit of {MAX_PODS:,}")
                if missing > 0:
                    found += self._requested(workload, owner, missing)
        for each in self._dump.of("DaemonSet"):
            if (owner := _name(each.namespace, "DaemonSet", each.name)) not in live:
                cause = "it has no pod yet, and no app can ask for a copy on each node"
                self._notes.add(Heading.LEFT_OUT, cause, owner, noun="DaemonSet")
        return found

    def _existing(self, pod: Pod) -> Copy | None:
        controller, node = _controller(pod.metadata), pod.spec.node_name
        owner = _name(pod.namespace, controller.kind, controller.name)
        if pod.status.phase in ("Succeeded", "Failed"):
            self._notes.add(Heading.LEFT_OUT, "it has finished", owner)
            return None
        is_listed = node in self._nodes.by_name
        reserved = self._why_reserved(pod, controller.kind, is_listed)
        absent = "" if is_listed else _why_absent(pod, reserved)
        try:
            if reserved or absent:
                terms = pod.spec.affinity.pod_anti_affinity.required
                shape = self._shared(Shape(self._request(pod), anti_affinity=terms))
                copy = Copy(pod, owner, shape, node, is_reserved=True)
            else:
                copy = self._copy(
                    pod,
                    owner,
                    node,
                    self._dump.find(controller.kind, controller.name, pod.namespace),
                )
        except FieldError as error:
            raise FieldError(f"pod {pod.namespace}/{pod.name}: {error}") from None
        if absent:
            self._notes.add(Heading.LEFT_OUT, absent, owner)
            self.elsewhere.append(copy)
            return None
        if reserved:
            self._notes.add(Heading.RESERVED, reserved, owner)
        elif node:
            copy.obstacle = self._why_staying(copy, controller.kind)
        return copy

    def _why_reserved(self, pod: Pod, kind: str, is_listed: bool) -> str:
        if _is_terminating(pod):
            return "it is terminating"
        if kind == "DaemonSet":
            return "it belongs to a DaemonSet, and goes with its node"
        # The control plane must not be taken for a node that could go.
        if _is_static(pod) and not (is_listed and self._nodes.is_control_plane(pod.spec.node_name)):
            return "it is a static pod, and goes with its node"
        return ""

    def _why_staying(self, copy: Copy, kind: str) -> str:
        annotations = copy.pod.metadata.annotations
        if _is_static(copy.pod):
            return "it is a static pod of the control plane"
        if kind == "Pod":
            return "it has no owner that would start it again"
        refusals = str(annotations.safe_to_evict).lower(), str(annotations.do_not_disrupt).lower()
        if refusals[0] == "false" or refusals[1] not in ("", "false"):
            return "an annotation forbids its eviction"
        if not matches(copy.shape.selector or {}, self._nodes.labels[copy.node]):
            return "its node no longer matches its selector"
        return copy.obstacle

    def _requested(self, workload: Workload, owner: str, count: int) -> Iterator[Copy]:
        template = workload.spec.template
        metadata = replace(template.metadata, namespace=workload.namespace, name=workload.name)
        spec = template.spec
        if spec.node_name:
            spec = replace(spec, node_selector=spec.node_selector | {NAME_LABEL: spec.node_name})
        try:
            own = self._copy(Pod(metadata=metadata, spec=spec), owner, "", workload)
        except FieldError as error:
            raise FieldError(f"{owner}: {error}") from None
        if workload.spec.volume_claim_templates:
            own.obstacle = own.obstacle or "it has a volume that is not bound yet"
        if spec.runtime_class_name and not spec.overhead:
            own.obstacle = own.obstacle or "its runtime class may add overhead and a selector"
        return (
            Copy(own.pod, owner, own.shape, "", False, False, own.obstacle) for _ in range(count)
        )

    def _copy(self, pod: Pod, owner: str, node: str, workload: Workload | None) -> Copy:
        written = pod.metadata.annotations.profit
        if written is None and workload:
            written = workload.metadata.annotations.profit
        request, spec = self._request(pod), replace(pod.spec, node_name="")
        if (key := _encode((spec, pod.namespace, written, id(request)))) not in self._known:
            selector, obstacle = self._eligibility(spec, pod.namespace)
            hard = (
                s
                for s in spec.topology_spread_constraints
                if s.when_unsatisfiable != "ScheduleAnyway"
            )
            shape = Shape(
                request,
                selector,
                self._nodes.tolerated(spec.tolerations),
                self._priorities.get(spec.priority_class_name, 0)
                if spec.priority is None
                else spec.priority,
                _profit(written),
                spec.affinity.pod_anti_affinity.required,
                spec.affinity.pod_affinity.required,
                tuple(hard),
            )
            self._known[key] = self._shared(shape), _obstacle(spec) or obstacle
        if spec.priority is None and spec.priority_class_name not in ("", *self._priorities):
            cause = "its priority class is not in the files, so its priority is 0"
            self._notes.add(Heading.APPROXIMATED, cause, owner, noun="workload")
        shape, obstacle = self._known[key]
        return Copy(pod, owner, shape, node, obstacle=obstacle)

    def _shared(self, shape: Shape) -> Shape:
        return self._shapes.setdefault(_encode(shape), shape)

    def _request(self, pod: Pod) -> Resources:
        spec, status = pod.spec, pod.status
        own = spec.containers, spec.init_containers, spec.resources, spec.overhead
        resizes = [each.reason for each in status.conditions if each.type == "PodResizePending"]
        key = _encode((own, status.container_statuses, status.init_container_statuses, resizes))
        if key not in self._requests:
            self._requests[key] = request_of(pod)
        return self._requests[key]

    def _eligibility(self, spec: PodSpec, namespace: str) -> tuple[Selector | None, str]:
        """A volume may be reachable from only some nodes."""
        required, obstacle = [spec.affinity.node_affinity.required], ""
        for source in filter(None, (volume.persistent_volume_claim for volume in spec.volumes)):
            claim = self._dump.find("PersistentVolumeClaim", source.claim_name, namespace)
            if volume := claim and self._dump.find("PersistentVolume", claim.spec.volume_name):
                required.append(volume.spec.node_affinity.required)
                if volume.spec.local or volume.spec.host_path or _is_one_node(required[-1]):
                    obstacle = "it has a local volume"
            elif claim and not claim.spec.volume_name:
                obstacle = "it has a volume that is not bound yet"
            else:
                obstacle = "it has a volume that may be local; add pvc,pv to kubectl's list to tell"
        try:
            return selector_of(spec.node_selector, list(filter(None, required))), obstacle
        except InexpressibleError:
            return None, "its node affinity is malformed or too large"


def _name(namespace: str, kind: str, name: str) -> str:
    return f"{namespace}/{kind.lower()}/{name}"


def _controller(metadata: Metadata) -> Owner:
    """The ReplicaSets of one Deployment count as one owner."""
    owners = [each for each in metadata.owner_references if each.controller is not False]
    owner = next((each for each in owners if each.controller), owners[0] if owners else None)
    if owner is None or owner.kind in ("Node", "Pod"):
        return Owner("Pod", metadata.name or metadata.generate_name)
    suffix = f"-{metadata.labels.get('pod-template-hash')}"
    if owner.kind == "ReplicaSet" and owner.name.endswith(suffix):
        return Owner("Deployment", owner.name.removesuffix(suffix))
    return owner


def _is_static(pod: Pod) -> bool:
    own = pod.metadata
    return own.annotations.mirror is not None or any(o.kind == "Node" for o in own.owner_references)


def _is_terminating(pod: Pod) -> bool:
    return bool(pod.metadata.deletion_timestamp)


def _why_absent(pod: Pod, reserved: str) -> str:
    if pod.spec.node_name:
        return "its node is not in the files"
    if reserved:
        return "it is on no node, and is terminating or belongs to one node"
    return "a scheduling gate holds it" if pod.spec.scheduling_gates else ""


def _pods_asked(kind: str, workload: Workload) -> int:
    spec, metadata = workload.spec, workload.metadata
    if metadata.deletion_timestamp or (kind == "ReplicaSet" and metadata.owner_references):
        return 0
    if kind != "Job":
        return spec.replicas
    if spec.suspend or workload.status.start_time:  # Then it has made the pods that it wants.
        return 0
    return spec.parallelism if spec.completions is None else min(spec.parallelism, spec.completions)


def _profit(written: str | float | None) -> float | None:
    try:
        return None if written is None else parse_money(written)
    except FieldError as error:
        raise FieldError(f"the annotation {PROFIT_ANNOTATION}: {error}") from None


def _is_one_node(selector: NodeSelector | None) -> bool:
    """Local drivers say so by a label of their own, such as topology.topolvm.io/node."""
    terms = selector.node_selector_terms if selector else ()
    wanted = (own for term in terms for own in term.match_expressions + term.match_fields)
    return len(terms) == 1 and any(
        len(own.values) == 1 and own.key.lower().endswith(("name", "/node")) for own in wanted
    )


def _obstacle(spec: PodSpec) -> str:
    ports = [port for each in spec.containers + spec.init_containers for port in each.ports]
    disks = [own for own in spec.volumes if own != Volume() and not own.persistent_volume_claim]
    if any(port.host_port for port in ports) or (spec.host_network and ports):
        return HOST_PORT
    if disks:
        is_local = any(volume.host_path for volume in disks)
        return "it mounts a path of its node" if is_local else "it mounts a disk directly"
    if spec.resource_claims:
        return "it claims devices"
    if spec.scheduler_name not in ("", "default-scheduler"):
        return "it has a scheduler of its own"
    return ""
