# Whether the services keep up. The chart puts in its own namespace and release.
groups:
  - name: invevolve-operations
    interval: 1m
    rules:
      - alert: InvEvolveServiceDown
        expr: |-
          absent(invevolve_queue_slots{namespace="invevolve", release="invevolve", component="scheduler"})
          or absent(invevolve_queue_slots{namespace="invevolve", release="invevolve", component="generator"})
          or absent(invevolve_queue_slots{namespace="invevolve", release="invevolve", component="sandbox"})
          or absent(invevolve_queue_slots{namespace="invevolve", release="invevolve", component="certifier"})
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            No {{ $labels.component }} replica answers.
          runbook_url: docs/runbook.md#invevolveservicedown
      - alert: InvEvolveDatabaseDown
        expr: |-
          max by (namespace, release) (invevolve_database_up{namespace="invevolve", release="invevolve"}) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: >-
            No scheduler can reach the database.
          runbook_url: docs/runbook.md#invevolvedatabasedown
      - alert: InvEvolveEpochFailed
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_epoch_failed{namespace="invevolve", release="invevolve"}) == 1
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} had an epoch that failed, and keeps the policies that it had.
          runbook_url: docs/runbook.md#invevolveepochfailed
      - alert: InvEvolveWebhookAbandoned
        expr: |-
          sum by (namespace, release) (increase(invevolve_webhook_attempts_total{namespace="invevolve", release="invevolve", outcome="abandoned"}[6h])) > 0
        labels: {severity: warning}
        annotations:
          summary: >-
            A webhook was given up on, so an event went unannounced.
          runbook_url: docs/runbook.md#invevolvewebhookabandoned
      - alert: InvEvolveQueueBacklog
        expr: |-
          sum by (namespace, release, queue) (avg_over_time(invevolve_queue_waiting{namespace="invevolve", release="invevolve"}[5m]))
          > sum by (namespace, release, queue) (invevolve_queue_slots{namespace="invevolve", release="invevolve"})
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            More calls wait in the {{ $labels.queue }} queue than it has slots.
          runbook_url: docs/runbook.md#invevolvequeuebacklog
      - alert: InvEvolveEpochBacklog
        expr: |-
          max by (namespace, release) (invevolve_epochs_queued{namespace="invevolve", release="invevolve"}) > 0
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: >-
            Epochs have waited for a scheduler for four hours; {{ $value }} wait now.
          runbook_url: docs/runbook.md#invevolveepochbacklog
      # A search also ends early when its budget is spent, but that takes tokens.
      - alert: InvEvolveModelNotAnswering
        expr: |-
          sum by (namespace, release) (increase(invevolve_search_stops_total{namespace="invevolve", release="invevolve", proposer!="builtin"}[1h])) > 0
          unless sum by (namespace, release) (increase(invevolve_tokens_total{namespace="invevolve", release="invevolve"}[2h])) > 0
        labels: {severity: warning}
        annotations:
          summary: >-
            Searches end early, and the model has returned no tokens.
          runbook_url: docs/runbook.md#invevolvemodelnotanswering
