# Redis and the workers. They need the secret and the volume claim that docs/workers.md describes.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [redis.yaml, workers.yaml]
images:
  - name: mixsplit
    newName: registry.example.org/mixsplit
