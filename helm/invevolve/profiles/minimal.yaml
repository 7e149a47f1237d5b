# The built-in proposer, with no GPU and no CRD. It fits a kind cluster with two cores.
scheduler:
  resources:
    requests: {cpu: 100m, memory: 512Mi}
generator:
  resources:
    requests: {cpu: 50m, memory: 256Mi}
sandbox:
  resources:
    requests: {cpu: 500m, memory: 1Gi}
certifier:
  resources:
    requests: {cpu: 50m, memory: 256Mi}
