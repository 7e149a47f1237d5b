global:
  scrape_interval: 15s
rule_files: [alerts/safety.yaml, alerts/orders.yaml, alerts/operations.yaml]
scrape_configs:
  # By DNS, so that `docker compose up --scale sandbox=3` is scraped in full.
  - job_name: invevolve
    dns_sd_configs:
      - {names: [scheduler, generator, sandbox, certifier], type: A, port: 9464}
    # The labels that the chart's ServiceMonitors give, which the alerts and dashboards select by.
    relabel_configs:
      - {target_label: namespace, replacement: invevolve}
      - {target_label: release, replacement: invevolve}
      - {target_label: component, source_labels: [__meta_dns_name]}
      - {target_label: pod, source_labels: [__address__]}
