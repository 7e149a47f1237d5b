# Model replicas on several nodes read both, so they need a storage class with ReadWriteMany.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: invevolve-models
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 100Gi}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: invevolve-training
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 2Ti}
