apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: mkcp
  labels:
    app.kubernetes.io/name: mkcp
spec:
  maxUnavailable: 1
  # An outage of Kafka makes both pods unready, and must not block the draining of a node.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: mkcp
