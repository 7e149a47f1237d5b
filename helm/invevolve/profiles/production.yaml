# GLM-4.7-Flash as an agent on your own GPUs. It needs k8s/, KServe, KEDA and the Prometheus Operator.
scheduler:
  replicas: 2
  maxReplicas: 8
# An agent's workspace lives in one sandbox pod, so both pods wait for the agent to finish.
generator:
  replicas: 2
  drainSeconds: 3600
sandbox:
  replicas: 2
  maxReplicas: 16
  drainSeconds: 3600
certifier:
  replicas: 2
model:
  mode: kserve
  agent: true
  kserve:
    storageUri: pvc://invevolve-models/GLM-4.7-Flash
autoscaling:
  mode: keda
monitoring:
  enabled: true
