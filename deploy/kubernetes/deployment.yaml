apiVersion: apps/v1
kind: Deployment
metadata:
  name: mkcp
  labels:
    app.kubernetes.io/name: mkcp
spec:
  replicas: 2  # both read events; one plans, and the other stands by with a warm solver
  strategy:
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
  selector:
    matchLabels:
      app.kubernetes.io/name: mkcp
  template:
    metadata:
      labels:
        app.kubernetes.io/name: mkcp
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
        prometheus.io/path: /metrics
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false  # the Service would add MKCP_ variables of its own
      terminationGracePeriodSeconds: 20
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: mkcp
      initContainers:
        # Numba ignores a cache that it cannot write to, and the image is read-only here.
        - name: copy-compiled-solver
          image: mkcp:0.1.0
          command: [cp, -R, /var/cache/mkcp/., /cache]
          volumeMounts:
            - {name: compiled-solver, mountPath: /cache}
          resources:
            requests: {cpu: 100m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      containers:
        - name: mkcp
          image: mkcp:0.1.0
          # At its memory limit Kubernetes kills the whole container. With a lower limit on each
          # process the solver fails first, and alone.
          command: [sh, -c, 'ulimit -d $((MEMORY_KIB / 4 * 3)) && exec mkcp "$@"', mkcp]
          args: [serve]
          envFrom:
            - configMapRef: {name: mkcp}
          env:
            - {name: MKCP_DATABASE_URL_FILE, value: /etc/mkcp/database-url}
            - name: MEMORY_KIB
              valueFrom:
                resourceFieldRef: {resource: limits.memory, divisor: 1Ki}
            # Or it would reserve buffers for each core of the node, which count against ulimit.
            - {name: OPENBLAS_NUM_THREADS, value: "2"}
          ports:
            - {name: http, containerPort: 9464}
          # /healthz stays up through an outage of Kafka or PostgreSQL: a restart would not help.
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
          # No limit on cpu: a solve runs against the clock, so throttling costs profit.
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {memory: 4Gi}
          volumeMounts:
            - {name: compiled-solver, mountPath: /var/cache/mkcp}
            - {name: secrets, mountPath: /etc/mkcp, readOnly: true}
            - {name: tmp, mountPath: /tmp}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
      volumes:
        - {name: compiled-solver, emptyDir: {}}
        - {name: tmp, emptyDir: {}}
        - {name: secrets, secret: {secretName: mkcp}}
