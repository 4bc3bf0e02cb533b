# Pod N serves shard N, so `replicas` is the library's number of shards. Needs Kubernetes 1.28 or later.
# For a second worker on each shard, apply a copy under another name.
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
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: mixsplit
          # Keep --threads equal to the CPU request: left out, it counts every core of the node.
          args: [worker, --library, /data/library.mixlib, --shards, $(SHARD), --threads, "4"]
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
