apiVersion: v1
kind: Service
metadata:
  name: mkcp
  labels:
    app.kubernetes.io/name: mkcp
spec:
  selector:
    app.kubernetes.io/name: mkcp
  # It serves only the page, the status and the metrics, which matter most during an outage.
  publishNotReadyAddresses: true
  ports:
    - {name: http, port: 9464, targetPort: http}
