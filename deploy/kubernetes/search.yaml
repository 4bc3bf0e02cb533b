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
      containers:
        - name: search
          image: registry.example.org/mixsplit
          args: [search, run.mzML, --library, library.mixlib, -o, result.idXML, --tsv, result.tsv]
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: {name: mixsplit, key: password}
            - name: MIXSPLIT_BROKER
              value: redis://:$(REDIS_PASSWORD)@mixsplit-redis:6379/0
            - name: MIXSPLIT_CACHE
              value: /data/.mixsplit-cache
          resources:
            requests: {cpu: "1", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: data, mountPath: /data}
      volumes:
        - name: data
          persistentVolumeClaim: {claimName: mixsplit-data}
