{{- define "invevolve.scaleDown" -}}
behavior:
  scaleDown:
    stabilizationWindowSeconds: {{ int .Values.autoscaling.scaleDownSeconds }}
    policies:
      - {type: Pods, value: 1, periodSeconds: 60}
{{- end }}

{{- /* Running work counts too: on waiting work alone, a pool that just keeps up would shrink. */}}
{{- range $component := list "scheduler" "generator" "sandbox" "certifier" }}
{{- $it := list $ $component }}
{{- $own := get $.Values $component }}
{{- $autoscaler := include "invevolve.autoscaler" (list $ $own) }}
{{- $scope := include "invevolve.scope" $ }}
{{- if eq $autoscaler "keda" }}
---
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  {{- include "invevolve.metadata" $it | nindent 2 }}
  annotations:
    # The first chart gave its HPA the name below. KEDA takes over one that an upgrade finds.
    scaledobject.keda.sh/transfer-hpa-ownership: "true"
spec:
  scaleTargetRef:
    name: {{ include "invevolve.name" $it }}
  minReplicaCount: {{ int $own.replicas }}
  maxReplicaCount: {{ int $own.maxReplicas }}
  advanced:
    horizontalPodAutoscalerConfig:
      name: {{ include "invevolve.name" $it }}
      {{- include "invevolve.scaleDown" $ | nindent 6 }}
  triggers:
    - type: prometheus
      name: work
      metricType: AverageValue
      metadata:
        serverAddress: {{ quote $.Values.autoscaling.prometheusUrl }}
        {{- if eq $component "scheduler" }}
        query: max(invevolve_epochs_running{ {{- $scope -}} } + invevolve_epochs_queued{ {{- $scope -}} })
        {{- else }}
        {{- $queue := printf "{%s, queue=%q}" $scope $component }}
        query: sum(invevolve_queue_running{{ $queue }} + invevolve_queue_waiting{{ $queue }})
        {{- end }}
        threshold: {{ int $own.slots | quote }}
        ignoreNullValues: "false"  # no data is an error, which holds the replicas where they are
    {{- if and (eq $component "sandbox") $.Values.model.agent }}
    # A replica holds four workspaces a slot and queues none, so grow before they are all taken.
    - type: prometheus
      name: workspaces
      metricType: AverageValue
      metadata:
        serverAddress: {{ quote $.Values.autoscaling.prometheusUrl }}
        query: sum(invevolve_queue_running{ {{- $scope }}, queue="workspaces"})
        threshold: {{ mul $own.slots 3 | quote }}
        ignoreNullValues: "false"
    {{- end }}
{{- else if eq $autoscaler "hpa" }}
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: {{ include "invevolve.name" $it }}-cpu
  namespace: {{ quote $.Release.Namespace }}
  labels:
    {{- include "invevolve.labels" $it | nindent 4 }}
  annotations:
    # On a change to keda, Helm creates the ScaledObject before it deletes this.
    validations.keda.sh/hpa-ownership: "false"
spec:
  scaleTargetRef:
    apiVersion: apps/v1
    kind: Deployment
    name: {{ include "invevolve.name" $it }}
  minReplicas: {{ int $own.replicas }}
  maxReplicas: {{ int $own.maxReplicas }}
  {{- include "invevolve.scaleDown" $ | nindent 2 }}
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: {type: Utilization, averageUtilization: {{ int $.Values.autoscaling.cpuUtilization }}}
{{- end }}
{{- end }}
