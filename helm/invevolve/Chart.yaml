apiVersion: v2
name: invevolve
description: Evolve, certify and serve readable ordering policies for lost-sales inventory.
type: application
# The one version: the package, the images' tag and the workflows take theirs from here.
version: &version 0.2.0
appVersion: *version
kubeVersion: ">=1.29.0-0"
keywords: [inventory, kserve, vllm, keda]
