# Whether the live policies keep their promise. The chart puts in its own namespace and release.
groups:
  - name: invevolve-safety
    interval: 1m
    rules:
      - alert: InvEvolveSavingBelowBound
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_realised_saving_ratio{namespace="invevolve", release="invevolve"})
          < max by (namespace, release, cohort) (invevolve_cohort_certified_saving_ratio{namespace="invevolve", release="invevolve"} > 0)
          and max by (namespace, release, cohort) (invevolve_cohort_watched_days{namespace="invevolve", release="invevolve"}) >= 14
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} has saved {{ $value | humanizePercentage }}, which is less than was certified.
          runbook_url: docs/runbook.md#invevolvesavingbelowbound
      - alert: InvEvolveCohortLosing
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_last_week_saving_ratio{namespace="invevolve", release="invevolve"}) < -0.25
          or (max by (namespace, release, cohort) (invevolve_cohort_recent_saving_ratio{namespace="invevolve", release="invevolve"}) < 0
            and max by (namespace, release, cohort) (invevolve_cohort_recent_days{namespace="invevolve", release="invevolve"}) >= 14)
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} has done worse than its reference, with a saving of {{ $value | humanizePercentage }}.
          runbook_url: docs/runbook.md#invevolvecohortlosing
      - alert: InvEvolveRollback
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_rolled_back_automatically{namespace="invevolve", release="invevolve"}) == 1
        labels: {severity: critical}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} lost to its reference and was rolled back.
          runbook_url: docs/runbook.md#invevolverollback
      - alert: InvEvolveWatchFailed
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_watch_failed{namespace="invevolve", release="invevolve"}) == 1
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} could not be costed on its latest sales, so a loss would go unseen.
          runbook_url: docs/runbook.md#invevolvewatchfailed
      - alert: InvEvolveEpochHeld
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_held{namespace="invevolve", release="invevolve"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} has an epoch that was held back, and needs a decision.
          runbook_url: docs/runbook.md#invevolveepochheld
      - alert: InvEvolveRolloutStalled
        expr: |-
          min_over_time((max by (namespace, release, cohort) (invevolve_cohort_rollout_share{namespace="invevolve", release="invevolve"}))[28d:1h]) == max by (namespace, release, cohort) (invevolve_cohort_rollout_share{namespace="invevolve", release="invevolve"})
          and max by (namespace, release, cohort) (invevolve_cohort_rollout_share{namespace="invevolve", release="invevolve"}) == max_over_time((max by (namespace, release, cohort) (invevolve_cohort_rollout_share{namespace="invevolve", release="invevolve"}))[28d:1h])
          and max by (namespace, release, cohort) (invevolve_cohort_rollout_share{namespace="invevolve", release="invevolve"} offset 28d) > 0 < 1
        labels: {severity: info}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} has had its rollout at {{ $value | humanizePercentage }} of its SKUs for four weeks.
          runbook_url: docs/runbook.md#invevolverolloutstalled
      # A radius a week ago shows that an epoch had reached the gate by then.
      - alert: InvEvolveGateNeverOpens
        expr: |-
          min_over_time((min by (namespace, release, cohort) (invevolve_cohort_reference_share{namespace="invevolve", release="invevolve"}))[7d:1h]) == 1
          and min by (namespace, release, cohort) (invevolve_cohort_reference_share{namespace="invevolve", release="invevolve"}) == 1
          and max by (namespace, release, cohort) (invevolve_cohort_radius_ratio{namespace="invevolve", release="invevolve"} offset 7d) > 0
          unless max by (namespace, release, cohort) ({__name__=~"invevolve_cohort_(shadow|paused|pinned|awaiting_approval)", namespace="invevolve", release="invevolve"}) == 1
        labels: {severity: info}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} has had epochs, yet every SKU has stayed on the reference for a week.
          runbook_url: docs/runbook.md#invevolvegateneveropens
      - alert: InvEvolveStaleEpochs
        expr: |-
          max by (namespace, release, cohort) (invevolve_cohort_epoch_age_seconds{namespace="invevolve", release="invevolve"})
          > (max by (namespace, release, cohort) (invevolve_cohort_cadence_days{namespace="invevolve", release="invevolve"} > 0) + 3) * 86400
          unless max by (namespace, release, cohort) (invevolve_cohort_paused{namespace="invevolve", release="invevolve"}) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            Cohort {{ $labels.cohort }} has had no epoch for {{ $value | humanizeDuration }}.
          runbook_url: docs/runbook.md#invevolvestaleepochs
      - alert: InvEvolveInvalidCandidates
        expr: |-
          sum by (namespace, release) (increase(invevolve_candidates_total{namespace="invevolve", release="invevolve", outcome=~"invalid|failed"}[6h]))
          / (sum by (namespace, release) (increase(invevolve_candidates_total{namespace="invevolve", release="invevolve"}[6h])) >= 20)
          > 0.5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: >-
            {{ $value | humanizePercentage }} of recent candidates were invalid or failed.
          runbook_url: docs/runbook.md#invevolveinvalidcandidates
      - alert: InvEvolveSandboxKills
        expr: |-
          sum by (namespace, release, reason) (increase(invevolve_sandbox_kills_total{namespace="invevolve", release="invevolve"}[30m])) > 5
        labels: {severity: warning}
        annotations:
          summary: >-
            The sandbox keeps stopping generated code ({{ $labels.reason }}).
          runbook_url: docs/runbook.md#invevolvesandboxkills
      - alert: InvEvolveIsolationLost
        expr: |-
          min by (namespace, release, pod) (invevolve_sandbox_isolated{namespace="invevolve", release="invevolve"}) == 0
        labels: {severity: critical}
        annotations:
          summary: >-
            Sandbox {{ $labels.pod }} runs generated code without isolation.
          runbook_url: docs/runbook.md#invevolveisolationlost
      - alert: InvEvolveIsolationLayerLost
        expr: |-
          min by (namespace, release, layer) (invevolve_sandbox_layer_active{namespace="invevolve", release="invevolve"}) == 0
          and max by (namespace, release, layer) (max_over_time(invevolve_sandbox_layer_active{namespace="invevolve", release="invevolve"}[1d])) == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: >-
            A sandbox lacks {{ $labels.layer }}, which one had within the last day.
          runbook_url: docs/runbook.md#invevolveisolationlayerlost
