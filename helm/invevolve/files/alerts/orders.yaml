# Whether sales come in and orders go out. The chart puts in its own namespace and release.
groups:
  - name: invevolve-orders
    interval: 1m
    rules:
      - alert: InvEvolveFeedRefused
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_feed_refused{namespace="invevolve", release="invevolve"}) == 1
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} refused its latest sales, and orders on those before.
          runbook_url: docs/runbook.md#invevolvefeedrefused
      - alert: InvEvolveFeedDoubtful
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_feed_warnings{namespace="invevolve", release="invevolve"}) > 0
        labels: {severity: info}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} accepted its latest sales with {{ $value }} warning(s).
          runbook_url: docs/runbook.md#invevolvefeeddoubtful
      - alert: InvEvolveFeedStale
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_feed_age_seconds{namespace="invevolve", release="invevolve"})
          > (max by (namespace, release, cohort) (invevolve_cohort_period_days{namespace="invevolve", release="invevolve"}) + 1) * 86400
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} has had no sales for {{ $value | humanizeDuration }}.
          runbook_url: docs/runbook.md#invevolvefeedstale
      - alert: InvEvolveOrdersUnanswered
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_unanswered_orders{namespace="invevolve", release="invevolve"}) > 0
        labels: {severity: critical}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} gave no order for {{ $value }} SKU(s).
          runbook_url: docs/runbook.md#invevolveordersunanswered
      - alert: InvEvolveOrdersUnusual
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_large_orders{namespace="invevolve", release="invevolve"}) > 0
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} ordered far more than usual for {{ $value }} SKU(s).
          runbook_url: docs/runbook.md#invevolveordersunusual
      - alert: InvEvolveOrdersFallingBack
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_fallback_orders{namespace="invevolve", release="invevolve"}) > 0
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} ordered {{ $value }} SKU(s) by the reference, because the live policy gave no answer.
          runbook_url: docs/runbook.md#invevolveordersfallingback
      # A series that starts above zero shows no increase.
      - alert: InvEvolveOrdersFromMemory
        expr: |-
          sum by (namespace, release, cohort) (
            increase(invevolve_orders_from_memory_total{namespace="invevolve", release="invevolve"}[30m]) > 0
            or (invevolve_orders_from_memory_total{namespace="invevolve", release="invevolve"} > 0
              unless invevolve_orders_from_memory_total{namespace="invevolve", release="invevolve"} offset 30m))
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} was served from memory while the database was down.
          runbook_url: docs/runbook.md#invevolveordersfrommemory
      - alert: InvEvolveOrderRecordsWaiting
        expr: |-
          max by (namespace, release) (invevolve_order_records_waiting{namespace="invevolve", release="invevolve"}) > 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: >-
            The records of {{ $value }} order(s) wait on a scheduler's disk.
          runbook_url: docs/runbook.md#invevolveorderrecordswaiting
      - alert: InvEvolveOrderRecordsLost
        expr: |-
          sum by (namespace, release) (increase(invevolve_order_records_lost_total{namespace="invevolve", release="invevolve"}[6h])) > 0
        labels: {severity: critical}
        annotations:
          summary: >-
            Some orders were served, but are missing from the record.
          runbook_url: docs/runbook.md#invevolveorderrecordslost
