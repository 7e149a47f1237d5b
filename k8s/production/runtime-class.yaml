# For sandbox.runtimeClassName. Leave this file out where the provider has its own, as GKE does.
apiVersion: node.k8s.io/v1
kind: RuntimeClass
metadata:
  name: gvisor
handler: runsc
scheduling:
  nodeSelector: {invevolve/gvisor: "true"}  # label the nodes that have runsc
