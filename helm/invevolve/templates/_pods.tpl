{{/* The restricted Pod Security level, for a pod and for a container. */}}
{{- define "invevolve.podBasics" -}}
enableServiceLinks: false
securityContext:
  runAsNonRoot: true
  runAsUser: 10001
  runAsGroup: 10001
  fsGroup: 10001
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- with .Values.imagePullSecrets }}
imagePullSecrets:
  {{- range . }}
  - name: {{ quote . }}
  {{- end }}
{{- end }}
{{- end }}

{{/* Takes (list $ IMAGE). */}}
{{- define "invevolve.containerBasics" -}}
{{- $ := first . -}}
{{- $image := last . -}}
image: {{ print $image.repository ":" ($image.tag | default $.Chart.AppVersion) | quote }}
imagePullPolicy: {{ $.Values.imagePullPolicy }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{- define "invevolve.mounts" -}}
volumeMounts:
  - {name: secrets, mountPath: /etc/invevolve, readOnly: true}
  - {name: tmp, mountPath: /tmp}
{{- end }}

{{- define "invevolve.hookResources" -}}
resources:
  requests: {cpu: 100m, memory: 256Mi}
  limits: {memory: 1Gi}
{{- end }}

{{- define "invevolve.placement" -}}
{{- range $key, $value := pick . "nodeSelector" "tolerations" "affinity" "priorityClassName" "runtimeClassName" }}
{{- if $value }}
{{ $key }}: {{ toJson $value }}
{{- end }}
{{- end }}
{{- end }}

{{/* Takes values with gpus, gpuResource and tolerations. */}}
{{- define "invevolve.gpuPlacement" -}}
{{- $tolerations := .tolerations | default list -}}
{{- if .gpus -}}
{{- $tolerations = prepend $tolerations (dict "key" .gpuResource "operator" "Exists" "effect" "NoSchedule") -}}
{{- end -}}
{{- include "invevolve.placement" (dict "nodeSelector" .nodeSelector "tolerations" $tolerations) -}}
{{- end }}

{{- define "invevolve.spreading" -}}
topologySpreadConstraints:
  {{- range list "topology.kubernetes.io/zone" "kubernetes.io/hostname" }}
  - topologyKey: {{ . }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels:
        {{- include "invevolve.podLabels" $ | nindent 8 }}
  {{- end }}
{{- end }}

{{- define "invevolve.disruptionBudget" -}}
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  {{- include "invevolve.metadata" . | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "invevolve.podLabels" . | nindent 6 }}
{{- end }}

{{- define "invevolve.serviceAccount" -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  {{- include "invevolve.metadata" . | nindent 2 }}
automountServiceAccountToken: false
{{- end }}
