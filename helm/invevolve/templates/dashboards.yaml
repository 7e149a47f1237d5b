{{- if .Values.dashboards.enabled }}
{{- range $name := list "safety" "orders" "operations" }}
---
apiVersion: v1
kind: ConfigMap
metadata:
  {{- include "invevolve.metadata" (list $ (print $name "-dashboard")) | nindent 2 }}
    {{- with $.Values.dashboards.labels }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
  {{- with $.Values.dashboards.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
data:
  invevolve-{{ $name }}.json: |
    {{- $.Files.Get (print "files/dashboards/" $name ".json") | trim | nindent 4 }}
{{- end }}
{{- end }}
