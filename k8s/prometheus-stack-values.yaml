# For kube-prometheus-stack: take up monitors, rules and dashboards from any release.
prometheus:
  prometheusSpec:
    serviceMonitorSelectorNilUsesHelmValues: false
    podMonitorSelectorNilUsesHelmValues: false
    ruleSelectorNilUsesHelmValues: false
    retention: 45d  # longer than the usual 30 days between epochs
grafana:
  sidecar:
    dashboards:
      enabled: true
      searchNamespace: ALL
