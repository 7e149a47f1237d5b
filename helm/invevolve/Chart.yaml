apiVersion: v2
name: invevolve
description: Evolve, certify and serve readable ordering policies for lost-sales inventory.
type: application
version: 0.1.0
appVersion: 0.1.0
kubeVersion: ">=1.29.0-0"
keywords: [inventory, kserve, vllm, keda]
