{{- /* Mistakes that the schema would report less clearly, or cannot see. */}}
{{- $model := .Values.model }}
{{- if and (eq $model.mode "external") (not $model.url) }}
{{- fail "model.mode external needs model.url" }}
{{- end }}
{{- if and (ne $model.mode "external") $model.url }}
{{- fail "model.url needs model.mode external" }}
{{- end }}
{{- if and $model.agent (eq $model.mode "builtin") }}
{{- fail "model.agent needs a model: set model.mode to external or kserve" }}
{{- end }}
{{- if and $model.agent (eq $model.mode "kserve") (not $model.kserve.toolCallParser) }}
{{- fail "model.agent needs model.kserve.toolCallParser" }}
{{- end }}
{{- if and (eq .Values.autoscaling.mode "keda") (not .Values.monitoring.enabled) }}
{{- fail "autoscaling.mode keda reads the series that monitoring.enabled collects: turn that on" }}
{{- end }}
{{- if and .Values.sandbox.allowUnisolated (not .Values.sandbox.runtimeClassName) }}
{{- fail "sandbox.allowUnisolated needs sandbox.runtimeClassName, so that something still guards the node" }}
{{- end }}
{{- if (.Values.ingress).enabled }}
{{- if not (and .Values.ingress.host .Values.console.enabled) }}
{{- fail "ingress.enabled needs ingress.host and console.enabled" }}
{{- end }}
{{- if and .Values.networkPolicy.enabled (not .Values.networkPolicy.ingress) }}
{{- fail "ingress.enabled needs networkPolicy.ingress, to let the ingress controller's pods in" }}
{{- end }}
{{- end }}
{{- $pools := merge (pick .Values "scheduler" "generator" "sandbox" "certifier") (dict "model.kserve" $model.kserve) }}
{{- if .Values.controller.enabled }}
{{- $_ := set $pools "controller" .Values.controller }}
{{- end }}
{{- if and .Values.controller.enabled (has .Values.controller.tokenKey (list "read" "write" "internal" "internal-digest")) }}
{{- fail "controller.tokenKey needs a token of its own" }}
{{- end }}
{{- range $name, $own := $pools }}
{{- range $resource, $limit := $own.resources.limits }}
{{- $request := get $own.resources.requests $resource | default 0 }}
{{- if gt (include "invevolve.amount" $request | float64) (include "invevolve.amount" $limit | float64) }}
{{- fail (printf "%s.resources: the %s request of %v is above its limit of %v" $name $resource $request $limit) }}
{{- end }}
{{- end }}
{{- end }}
{{- /* Helm reads an unknown zone as UTC, and every zone so on a machine with no zone database. */}}
{{- $zone := .Values.retraining.timeZone }}
{{- $unknown := and (eq (dateInZone "MST" 0 $zone) "UTC") (ne (dateInZone "MST" 0 "Asia/Tokyo") "UTC") }}
{{- if or (eq (lower $zone) "local") (and $unknown (not (regexMatch "^(Etc/)?(UTC|UCT|Universal|Zulu)$" $zone))) }}
{{- fail (printf "retraining.timeZone: %q is not a time zone such as Europe/Berlin" $zone) }}
{{- end }}
{{- if not (regexMatch "^[a-z][-a-z0-9]*$" .Release.Name) }}
{{- fail "the release's name goes into Service names, so it must start with a letter and hold no dot" }}
{{- end }}
