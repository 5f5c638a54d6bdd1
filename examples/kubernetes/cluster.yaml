# A made-up cluster, with only the fields that matter of what kubectl would print.
apiVersion: v1
kind: List
items:
- kind: Node
  metadata:
    name: node-a1
    labels: {topology.kubernetes.io/zone: a, node.kubernetes.io/instance-type: general-8}
  status: {allocatable: {cpu: 8, memory: 32Gi, pods: 110}}
- kind: Node
  metadata:
    name: node-a2
    labels: {topology.kubernetes.io/zone: a, node.kubernetes.io/instance-type: general-4}
  status: {allocatable: {cpu: 4, memory: 16Gi, pods: 110}}
- kind: Node
  metadata:
    name: node-b1
    labels: {topology.kubernetes.io/zone: b, node.kubernetes.io/instance-type: general-8}
  status: {allocatable: {cpu: 8, memory: 32Gi, pods: 110}}
- kind: Node
  metadata:
    name: node-b2
    labels: {topology.kubernetes.io/zone: b, node.kubernetes.io/instance-type: general-4}
  status: {allocatable: {cpu: 4, memory: 16Gi, pods: 110}}
- kind: Node
  metadata:
    name: node-b3
    labels: {topology.kubernetes.io/zone: b, node.kubernetes.io/instance-type: general-4}
  status: {allocatable: {cpu: 4, memory: 16Gi, pods: 110}}
- kind: Pod
  metadata: &logs-metadata
    name: logs-0
    namespace: kube-system
    labels: {app: logs}
    ownerReferences: [{kind: DaemonSet, name: logs, controller: true}]
  spec: &logs
    nodeName: node-a1
    containers: [{name: logs, resources: {requests: {cpu: 100m, memory: 128Mi}}}]
- kind: Pod
  metadata: {<<: *logs-metadata, name: logs-1}
  spec: {<<: *logs, nodeName: node-a2}
- kind: Pod
  metadata: {<<: *logs-metadata, name: logs-2}
  spec: {<<: *logs, nodeName: node-b1}
- kind: Pod
  metadata: {<<: *logs-metadata, name: logs-3}
  spec: {<<: *logs, nodeName: node-b2}
- kind: Pod
  metadata: {<<: *logs-metadata, name: logs-4}
  spec: {<<: *logs, nodeName: node-b3}
- kind: Pod
  metadata: &web-metadata
    name: web-0
    namespace: shop
    labels: {app: web, pod-template-hash: 5d8f}
    ownerReferences: [{kind: ReplicaSet, name: web-5d8f, controller: true}]
  spec: &web
    nodeName: node-a1
    containers: [{name: web, resources: {requests: {cpu: 1500m, memory: 2Gi}}}]
    topologySpreadConstraints:
    - {maxSkew: 1, topologyKey: topology.kubernetes.io/zone, labelSelector: {matchLabels: {app: web}}}
- kind: Pod
  metadata: {<<: *web-metadata, name: web-1}
  spec: {<<: *web, nodeName: node-a2}
- kind: Pod
  metadata: {<<: *web-metadata, name: web-2}
  spec: {<<: *web, nodeName: node-b1}
- kind: Pod
  metadata: {<<: *web-metadata, name: web-3}
  spec: {<<: *web, nodeName: node-b3}
- kind: Pod
  metadata: &cart-metadata
    name: cart-0
    namespace: shop
    labels: {app: cart, pod-template-hash: 5d8f}
    ownerReferences: [{kind: ReplicaSet, name: cart-5d8f, controller: true}]
  spec: &cart
    nodeName: node-a1
    containers: [{name: cart, resources: {requests: {cpu: 500m, memory: 1Gi}}}]
- kind: Pod
  metadata: {<<: *cart-metadata, name: cart-1}
  spec: {<<: *cart, nodeName: node-b1}
- kind: Pod
  metadata:
    name: db-0
    namespace: shop
    labels: {app: db}
    ownerReferences: [{kind: StatefulSet, name: db, controller: true}]
  spec:
    nodeName: node-b2
    containers: [{name: db, resources: {requests: {cpu: 2, memory: 8Gi}}}]
    volumes: [{name: data, hostPath: {path: /srv/db}}]
- kind: Pod
  metadata:
    name: train-0
    namespace: research
    labels: {app: train}
    ownerReferences: [{kind: Job, name: train, controller: true}]
  spec:
    containers: [{name: train, resources: {requests: {cpu: 12, memory: 16Gi}}}]
- kind: PodDisruptionBudget
  metadata: {name: web, namespace: shop}
  spec: {maxUnavailable: 1, selector: {matchLabels: {app: web}}}
