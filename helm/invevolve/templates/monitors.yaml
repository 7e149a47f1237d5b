{{- /* Takes (list $ PORT). Alerts, autoscalers and dashboards select by these labels. */}}
{{- define "invevolve.endpoint" -}}
- port: {{ last . }}
  interval: {{ (first .).Values.monitoring.interval }}
  honorLabels: true  # the services have a `service` label of their own
  relabelings:
    - {action: replace, targetLabel: release, replacement: {{ quote (first .).Release.Name }}}
    - action: replace
      sourceLabels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]
      targetLabel: component
{{- end }}

{{- define "invevolve.monitorMetadata" -}}
{{ include "invevolve.metadata" . }}
{{- with (first .).Values.monitoring.labels }}
  {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{- if .Values.monitoring.enabled }}
{{- range concat (list "scheduler" "generator" "sandbox" "certifier") (ternary (list "model") (list) (eq .Values.model.mode "kserve")) }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  {{- include "invevolve.monitorMetadata" (list $ .) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- include "invevolve.podLabels" (list $ .) | nindent 6 }}
  endpoints:
    {{- include "invevolve.endpoint" (list $ (ternary "http" "metrics" (eq . "model"))) | nindent 4 }}
{{- end }}
{{- $pods := dict "training" (include "invevolve.trainingLabels" .) }}
{{- if .Values.controller.enabled }}
{{- $_ := set $pods "controller" (include "invevolve.podLabels" (list . "controller")) }}
{{- end }}
{{- range $component, $labels := $pods }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  {{- include "invevolve.monitorMetadata" (list $ $component) | nindent 2 }}
spec:
  selector:
    matchLabels:
      {{- $labels | nindent 6 }}
  podMetricsEndpoints:
    {{- include "invevolve.endpoint" (list $ "metrics") | nindent 4 }}
{{- end }}
{{- end }}
