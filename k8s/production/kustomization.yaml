apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: invevolve
resources:
  - runtime-class.yaml
  - gpu-quota.yaml
  - volumes.yaml
  - model-download.yaml
