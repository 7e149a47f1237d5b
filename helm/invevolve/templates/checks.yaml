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
{{- if not (regexMatch "^[a-z][-a-z0-9]*$" .Release.Name) }}
{{- fail "the release's name goes into Service names, so it must start with a letter and hold no dot" }}
{{- end }}
