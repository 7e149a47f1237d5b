apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: invevolve
resources:
  - namespace.yaml
  - postgresql.yaml
