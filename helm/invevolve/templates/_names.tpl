{{- define "invevolve.fullname" -}}
{{- $name := ternary .Release.Name (print .Release.Name "-invevolve") (contains "invevolve" .Release.Name) -}}
{{- /* KServe makes a 63-character host name of NAME-model-predictor-NAMESPACE. */ -}}
{{- if gt (len $name) 32 -}}
{{- $name = print (trunc 25 $name | trimSuffix "-") "-" (sha256sum $name | trunc 6) -}}
{{- end -}}
{{- $name -}}
{{- end }}

{{/* Templates that concern one component take (list $ COMPONENT). */}}
{{- define "invevolve.name" -}}
{{ include "invevolve.fullname" (first .) }}-{{ last . }}
{{- end }}

{{- define "invevolve.host" -}}
{{ include "invevolve.name" . }}.{{ (first .).Release.Namespace }}.svc
{{- end }}

{{- define "invevolve.releaseLabels" -}}
app.kubernetes.io/name: invevolve
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "invevolve.podLabels" -}}
{{ include "invevolve.releaseLabels" (first .) }}
app.kubernetes.io/component: {{ last . }}
{{- end }}

{{/* A Job from `invevolve train submit` belongs to no release. */}}
{{- define "invevolve.trainingLabels" -}}
app.kubernetes.io/name: invevolve
app.kubernetes.io/component: training
{{- end }}

{{- define "invevolve.labels" -}}
{{- $ := first . -}}
{{ include "invevolve.podLabels" . }}
app.kubernetes.io/version: {{ $.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $.Release.Service }}
{{- end }}

{{/* It ends with the labels, so that more can follow. */}}
{{- define "invevolve.metadata" -}}
name: {{ include "invevolve.name" . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels:
  {{- include "invevolve.labels" . | nindent 2 }}
{{- end }}

{{/* The label matchers that pick this release's series. */}}
{{- define "invevolve.scope" -}}
namespace="{{ .Release.Namespace }}", release="{{ .Release.Name }}"
{{- end }}

{{- define "invevolve.modelUrl" -}}
{{- if eq .Values.model.mode "kserve" -}}
http://{{ include "invevolve.host" (list . "model-predictor") }}/v1
{{- else -}}
{{ .Values.model.url }}
{{- end -}}
{{- end }}

{{/* keda, hpa or none, for (list $ VALUES) where VALUES has replicas and maxReplicas. */}}
{{- define "invevolve.autoscaler" -}}
{{- $own := last . -}}
{{ ternary (first .).Values.autoscaling.mode "none" (gt (int $own.maxReplicas) (int $own.replicas)) }}
{{- end }}

{{- define "invevolve.watchedNamespaces" -}}
{{ .Values.controller.namespaces | default (list .Release.Namespace) | join "," }}
{{- end }}
