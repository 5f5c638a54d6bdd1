"""The fields of Kubernetes' objects that bear on placement. The decoder skips all others."""

from msgspec import Struct, field

PROFIT_ANNOTATION = "mkcp/profit"

Quantities = dict[str, str | int | float]


class _Part(Struct, frozen=True, rename="camel", omit_defaults=True, gc=False):
    pass


class Present(_Part, frozen=True):
    """An object of which nothing matters but that it is there."""


class Annotations(_Part, frozen=True):
    profit: str | float | None = field(name=PROFIT_ANNOTATION, default=None)
    mirror: str | None = field(name="kubernetes.io/config.mirror", default=None)
    safe_to_evict: bool | str = field(
        name="cluster-autoscaler.kubernetes.io/safe-to-evict", default=""
    )
    do_not_disrupt: bool | str = field(name="karpenter.sh/do-not-disrupt", default="")


class Owner(_Part, frozen=True):
    kind: str = ""
    name: str = ""
    controller: bool | None = None


class Metadata(_Part, frozen=True):
    name: str = ""
    generate_name: str = ""
    namespace: str = ""
    labels: dict[str, str] = {}
    annotations: Annotations = Annotations()
    owner_references: tuple[Owner, ...] = ()
    deletion_timestamp: str = ""


class Object(_Part, frozen=True):
    api_version: str = ""
    metadata: Metadata = Metadata()

    @property
    def namespace(self) -> str:
        return self.metadata.namespace or "default"

    @property
    def name(self) -> str:
        return self.metadata.name or self.metadata.generate_name


class Expression(_Part, frozen=True):
    key: str = ""
    operator: str = ""
    values: tuple[str, ...] = ()
    scope_name: str = ""
    """In a quota, this stands for `key`."""


class LabelSelector(_Part, frozen=True):
    match_labels: dict[str, str] = {}
    match_expressions: tuple[Expression, ...] = ()


class NodeTerm(_Part, frozen=True):
    match_expressions: tuple[Expression, ...] = ()
    match_fields: tuple[Expression, ...] = ()


class NodeSelector(_Part, frozen=True):
    node_selector_terms: tuple[NodeTerm, ...] = ()


_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
_PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"


class NodeAffinity(_Part, frozen=True):
    required: NodeSelector | None = field(name=_REQUIRED, default=None)
    preferred: tuple[Present, ...] = field(name=_PREFERRED, default=())


class PodTerm(_Part, frozen=True):
    label_selector: LabelSelector | None = None
    namespaces: tuple[str, ...] = ()
    namespace_selector: LabelSelector | None = None
    topology_key: str = ""


class PodAffinity(_Part, frozen=True):
    required: tuple[PodTerm, ...] = field(name=_REQUIRED, default=())
    preferred: tuple[Present, ...] = field(name=_PREFERRED, default=())


class Affinity(_Part, frozen=True):
    node_affinity: NodeAffinity = NodeAffinity()
    pod_affinity: PodAffinity = PodAffinity()
    pod_anti_affinity: PodAffinity = PodAffinity()


class SpreadConstraint(_Part, frozen=True):
    max_skew: int = 1
    topology_key: str = ""
    when_unsatisfiable: str = "DoNotSchedule"
    label_selector: LabelSelector | None = None


class Taint(_Part, frozen=True):
    key: str = ""
    value: str = ""
    effect: str = ""


class Toleration(Taint, frozen=True):
    operator: str = ""


class Requirements(_Part, frozen=True):
    requests: Quantities = {}
    limits: Quantities = {}


class Port(_Part, frozen=True):
    host_port: int = 0


class Container(_Part, frozen=True):
    name: str = ""
    resources: Requirements = Requirements()
    restart_policy: str = ""
    ports: tuple[Port, ...] = ()


class ClaimSource(_Part, frozen=True):
    claim_name: str = ""


class Volume(_Part, frozen=True):
    persistent_volume_claim: ClaimSource | None = None
    host_path: Present | None = None
    aws_elastic_block_store: Present | None = None
    azure_disk: Present | None = None
    gce_persistent_disk: Present | None = None
    cinder: Present | None = None
    vsphere_volume: Present | None = None
    iscsi: Present | None = None
    fc: Present | None = None
    rbd: Present | None = None


class PodSpec(_Part, frozen=True):
    node_name: str = ""
    containers: tuple[Container, ...] = ()
    init_containers: tuple[Container, ...] = ()
    resources: Requirements = Requirements()
    overhead: Quantities = {}
    node_selector: dict[str, str] = {}
    affinity: Affinity = Affinity()
    tolerations: tuple[Toleration, ...] = ()
    topology_spread_constraints: tuple[SpreadConstraint, ...] = ()
    priority: int | None = None
    priority_class_name: str = ""
    preemption_policy: str = ""
    volumes: tuple[Volume, ...] = ()
    host_network: bool = False
    resource_claims: tuple[Present, ...] = ()
    scheduling_gates: tuple[Present, ...] = ()
    scheduler_name: str = ""
    runtime_class_name: str = ""
    active_deadline_seconds: int | None = None


class Condition(_Part, frozen=True):
    type: str = ""
    status: str = ""
    reason: str = ""


class ContainerStatus(_Part, frozen=True):
    name: str = ""
    allocated_resources: Quantities = {}
    resources: Requirements = Requirements()


class PodStatus(_Part, frozen=True):
    phase: str = ""
    conditions: tuple[Condition, ...] = ()
    container_statuses: tuple[ContainerStatus, ...] = ()
    init_container_statuses: tuple[ContainerStatus, ...] = ()


class Pod(Object, frozen=True):
    spec: PodSpec = PodSpec()
    status: PodStatus = PodStatus()


class NodeSpec(_Part, frozen=True):
    unschedulable: bool = False
    taints: tuple[Taint, ...] = ()


class NodeStatus(_Part, frozen=True):
    allocatable: Quantities = {}
    capacity: Quantities = {}
    conditions: tuple[Condition, ...] = ()


class Node(Object, frozen=True):
    spec: NodeSpec = NodeSpec()
    status: NodeStatus = NodeStatus()


class WorkloadSpec(_Part, frozen=True):
    replicas: int = 1
    template: Pod = Pod()
    volume_claim_templates: tuple[Present, ...] = ()
    parallelism: int = 1
    completions: int | None = None
    suspend: bool = False


class WorkloadStatus(_Part, frozen=True):
    start_time: str = ""


class Workload(Object, frozen=True):
    """A Deployment, a StatefulSet, a ReplicaSet, a ReplicationController, a Job or a DaemonSet."""

    spec: WorkloadSpec = WorkloadSpec()
    status: WorkloadStatus = WorkloadStatus()


class BudgetSpec(_Part, frozen=True):
    min_available: int | str | None = None
    max_unavailable: int | str | None = None
    selector: LabelSelector | None = None


class BudgetStatus(_Part, frozen=True):
    expected_pods: int = 0


class DisruptionBudget(Object, frozen=True):
    spec: BudgetSpec = BudgetSpec()
    status: BudgetStatus = BudgetStatus()


class QuotaSpec(_Part, frozen=True):
    hard: Quantities = {}
    scopes: tuple[str, ...] = ()
    scope_selector: LabelSelector = LabelSelector()


class Quota(Object, frozen=True):
    spec: QuotaSpec = QuotaSpec()


class PriorityClass(Object, frozen=True):
    value: int = 0
    global_default: bool = False


class ClaimSpec(_Part, frozen=True):
    volume_name: str = ""


class Claim(Object, frozen=True):
    spec: ClaimSpec = ClaimSpec()


class VolumeAffinity(_Part, frozen=True):
    required: NodeSelector | None = None


class PersistentVolumeSpec(_Part, frozen=True):
    node_affinity: VolumeAffinity = VolumeAffinity()
    local: Present | None = None
    host_path: Present | None = None


class PersistentVolume(Object, frozen=True):
    spec: PersistentVolumeSpec = PersistentVolumeSpec()


_APPS = ("apps", "extensions")
KINDS: dict[str, tuple[type[Object], tuple[str, ...]]] = {
    "Node": (Node, ("",)),
    "Pod": (Pod, ("",)),
    "Deployment": (Workload, _APPS),
    "StatefulSet": (Workload, _APPS),
    "ReplicaSet": (Workload, _APPS),
    "DaemonSet": (Workload, _APPS),
    "ReplicationController": (Workload, ("",)),
    "Job": (Workload, ("batch",)),
    "PodDisruptionBudget": (DisruptionBudget, ("policy",)),
    "ResourceQuota": (Quota, ("",)),
    "PriorityClass": (PriorityClass, ("scheduling.k8s.io",)),
    "PersistentVolumeClaim": (Claim, ("",)),
    "PersistentVolume": (PersistentVolume, ("",)),
}
"""With their API groups: an operator may define a Node or a Job of its own."""


def is_unready(conditions: tuple[Condition, ...]) -> bool:
    return any(each.type == "Ready" and each.status.lower() != "true" for each in conditions)
