# For a model that the chart serves. The chart puts in its own namespace and release.
groups:
  - name: invevolve-model
    interval: 1m
    rules:
      - alert: InvEvolveModelDown
        expr: |-
          absent(vllm:num_requests_running{namespace="invevolve", release="invevolve"})
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            No replica of the model answers.
          runbook_url: docs/runbook.md#invevolvemodeldown
