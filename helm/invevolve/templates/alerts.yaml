{{- /* files/alerts holds plain Prometheus rules, which the Compose file loads as they are. */}}
{{- if .Values.monitoring.enabled }}
{{- $changes := .Values.monitoring.alerts }}
{{- $groups := list }}
{{- $needed := dict "model" (eq .Values.model.mode "kserve") "controller" .Values.controller.enabled }}
{{- range $file := list "safety" "orders" "operations" "model" "controller" }}
{{- $text := $.Files.Get (print "files/alerts/" $file ".yaml") }}
{{- $text = replace "namespace=\"invevolve\", release=\"invevolve\"" (include "invevolve.scope" $) $text }}
{{- range $group := (fromYaml $text).groups }}
{{- $rules := list }}
{{- range $rule := $group.rules }}
{{- $change := get $changes $rule.alert | default dict }}
{{- $changes = omit $changes $rule.alert }}
{{- $_ := mergeOverwrite $rule (pick $change "for" "expr") (dict "labels" (pick $change "severity")) }}
{{- $_ := set $rule.annotations "runbook_url" (print $.Values.monitoring.runbookUrl "#" (lower $rule.alert)) }}
{{- if dig "enabled" true $change }}
{{- $rules = append $rules $rule }}
{{- end }}
{{- end }}
{{- if and $rules (dig $file true $needed) }}
{{- $groups = append $groups (set $group "rules" $rules) }}
{{- end }}
{{- end }}
{{- end }}
{{- with $changes }}
{{- fail (print "monitoring.alerts: no alert is named " (keys . | sortAlpha | join " or ")) }}
{{- end }}
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata:
  {{- include "invevolve.monitorMetadata" (list . "alerts") | nindent 2 }}
spec:
  groups:
    {{- toYaml $groups | nindent 4 }}
{{- end }}
