# kubectl create secret generic mkcp --from-literal=database-url=postgresql://USER:PASSWORD@HOST/mkcp
# kubectl apply --kustomize deploy/kubernetes
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - deployment.yaml
  - service.yaml
  - disruption-budget.yaml
images:
  - name: mkcp
    newName: mkcp  # where you pushed the image
    newTag: 0.1.0
configMapGenerator:
  # Generated, so that a change of settings restarts the pods.
  - name: mkcp
    literals:
      - MKCP_KAFKA_BOOTSTRAP=kafka:9092
      - MKCP_DISRUPTION_WINDOW=3600  # so that MKCP_MAX_DISRUPTED holds for an hour, not a plan
      - MKCP_LOG_FORMAT=json
