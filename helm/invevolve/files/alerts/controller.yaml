# For InventoryCohort resources. The chart puts in its own namespace and release.
groups:
  - name: invevolve-controller
    interval: 1m
    rules:
      - alert: InvEvolveControllerDown
        expr: |-
          absent(process_start_time_seconds{namespace="invevolve", release="invevolve", component="controller"})
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: >-
            The controller does not answer, so no sales are pulled and no spec is applied.
          runbook_url: docs/runbook.md#invevolvecontrollerdown
      - alert: InvEvolveResourceUnapplied
        expr: |-
          max by (namespace, release, cohort) (invevolve_resource_unapplied{namespace="invevolve", release="invevolve"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} has a spec that cannot be applied, a source that cannot be pulled, or a namespace that cannot be watched.
          runbook_url: docs/runbook.md#invevolveresourceunapplied
