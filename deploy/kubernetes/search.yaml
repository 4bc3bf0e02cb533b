# One search. Its journal lies on the volume, so a retried pod resumes where the last one ended.
apiVersion: batch/v1
kind: Job
metadata:
  name: mixsplit-search
spec:
  backoffLimit: 2
  template:
    metadata:
      labels: {app: mixsplit-client}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      # Redis and the workers take minutes to start and compile, which must not cost the job a retry.
      initContainers:
        - name: await-workers
          image: registry.example.org/mixsplit
          args: [status, --library, library.mixlib, --wait, "1800"]
          env: &env
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: mixsplit, key: password}
            - name: MIXSPLIT_BROKER
              value: redis://:$(REDIS_PASSWORD)@mixsplit-redis:6379/0
            - name: MIXSPLIT_CACHE
              value: /data/.mixsplit-cache
          securityContext: &confined
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts: &mounts
            - {name: data, mountPath: /data}
      containers:
        - name: search
          image: registry.example.org/mixsplit
          args: [search, run.mzML, --library, library.mixlib, -o, result.idXML, --tsv, result.tsv, --patience, "600"]
          env: *env
          resources:
            requests: {cpu: "1", memory: 2Gi}
          securityContext: *confined
          volumeMounts: *mounts
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: mixsplit-data}
