# Each pod holds the whole library and searches whole runs, so `replicas` may be any number.
# For a library that is too large for a pod, write $(SHARD) in place of `all`. Pod N then serves shard N, and
# `replicas` is the library's number of shards. That needs Kubernetes 1.28 or later.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: mixsplit-worker
spec:
  replicas: 4
  serviceName: mixsplit-worker
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: mixsplit-worker}
  template:
    metadata:
      labels: {app: mixsplit-worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      terminationGracePeriodSeconds: 600
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: mixsplit
          # Keep --threads equal to the CPU request: left out, it counts every core of the node.
          args: [worker, --library, /data/library.mixlib, --shards, all, --data, /data, --threads, "4"]
          env:
            - name: SHARD
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: mixsplit, key: password}
            - name: MIXSPLIT_BROKER
              value: redis://:$(REDIS_PASSWORD)@mixsplit-redis:6379/0
          resources:
            requests: {cpu: "4", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data, readOnly: true}
            - {name: cache, mountPath: /cache}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: mixsplit-data, readOnly: true}
        - name: cache
          emptyDir: {}
        - name: tmp
          emptyDir: {}
