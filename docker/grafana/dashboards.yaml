apiVersion: 1
providers:
  - name: InvEvolve
    type: file
    options: {path: /etc/grafana/dashboards}
