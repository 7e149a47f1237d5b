{{- /*
A promoted model outlives `helm upgrade`, until model.kserve.storageUri itself is changed.
Takes (list STORAGE_URI LIVE_INFERENCE_SERVICE).
*/}}
{{- define "invevolve.storageUri" -}}
{{- $live := last . -}}
{{- if eq (first .) (dig "metadata" "annotations" "invevolve/chart-storage-uri" "" $live) -}}
{{ dig "spec" "predictor" "model" "storageUri" (first .) $live }}
{{- else -}}
{{ first . }}
{{- end -}}
{{- end }}

{{- if eq .Values.model.mode "kserve" }}
{{- $it := list . "model" }}
{{- $name := include "invevolve.name" $it }}
{{- $own := .Values.model.kserve }}
{{- $autoscaler := include "invevolve.autoscaler" (list . $own) }}
{{- $live := lookup "serving.kserve.io/v1beta1" "InferenceService" .Release.Namespace $name }}
{{- $resources := deepCopy $own.resources }}
{{- if $own.gpus }}
{{- $gpus := dict $own.gpuResource (int $own.gpus | toString) }}
{{- $resources = merge $resources (dict "requests" $gpus "limits" $gpus) }}
{{- end }}
# KServe's own vLLM runtime follows `latest`, and its charts leave it out unless asked.
apiVersion: serving.kserve.io/v1alpha1
kind: ServingRuntime
metadata:
  {{- include "invevolve.metadata" $it | nindent 2 }}
spec:
  supportedModelFormats:
    - {name: vLLM, version: "1", autoSelect: false}
  containers:
    - name: kserve-container
      image: {{ quote $own.image }}
      imagePullPolicy: {{ .Values.imagePullPolicy }}
      command: [vllm, serve, /mnt/models]
      args:
        - {{ print "--host=" .Values.listenAddress | quote }}
        - --port=8080
      env:
        - {name: HOME, value: /tmp}
        - {name: USER, value: vllm}  # torch asks, and another image may have no name for the id
        - {name: HF_HUB_OFFLINE, value: "1"}
        - {name: VLLM_NO_USAGE_STATS, value: "1"}
      ports:
        - {name: http, containerPort: 8080, protocol: TCP}
      readinessProbe:
        httpGet: {path: /health, port: 8080}
        periodSeconds: 10
        timeoutSeconds: 5
      livenessProbe:
        httpGet: {path: /health, port: 8080}
        periodSeconds: 20
        timeoutSeconds: 10
        failureThreshold: 6
      lifecycle:
        preStop:  # the Service sends new requests for a moment after the pod is told to stop
          exec: {command: [sleep, "10"]}
      securityContext:
        runAsUser: 2000  # the image's own unprivileged user and group
        runAsGroup: 0
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: tmp, mountPath: /tmp}
        - {name: shared-memory, mountPath: /dev/shm}
  volumes:
    - name: tmp
      emptyDir: {}
    - name: shared-memory
      emptyDir: {medium: Memory, sizeLimit: {{ quote $own.sharedMemory }}}
---
apiVersion: serving.kserve.io/v1beta1
kind: InferenceService
metadata:
  name: {{ $name }}
  namespace: {{ quote .Release.Namespace }}
  # KServe copies these to its pods and Service. A version here would reload the model at each upgrade.
  labels:
    {{- include "invevolve.podLabels" $it | nindent 4 }}
    networking.kserve.io/visibility: cluster-local
  annotations:
    serving.kserve.io/deploymentMode: Standard
    serving.kserve.io/autoscalerClass: {{ $autoscaler }}
    invevolve/chart-storage-uri: {{ quote $own.storageUri }}
spec:
  predictor:
    minReplicas: {{ int $own.replicas }}
    maxReplicas: {{ ternary $own.replicas $own.maxReplicas (eq $autoscaler "none") | int }}
    {{- if ne $autoscaler "none" }}
    autoScaling:
      {{- if eq $autoscaler "hpa" }}
      metrics:
        - type: Resource
          resource:
            name: cpu
            target: {type: Utilization, averageUtilization: {{ int .Values.autoscaling.cpuUtilization }}}
      {{- else }}
      behavior:
        scaleDown:
          stabilizationWindowSeconds: {{ int .Values.autoscaling.modelScaleDownSeconds }}
      metrics:
        # Waiting requests add replicas, and running ones keep them. KServe passes the value to
        # KEDA as a threshold per replica, whatever the type says.
        {{- range $state, $target := dict "waiting" $own.targetWaiting "running" $own.maxSequences }}
        - type: External
          external:
            metric:
              backend: prometheus
              serverAddress: {{ quote $.Values.autoscaling.prometheusUrl }}
              query: sum(vllm:num_requests_{{ $state }}{ {{- include "invevolve.scope" $ -}} })
            target: {type: Value, value: {{ int $target | quote }}}
        {{- end }}
      {{- end }}
    {{- end }}
    serviceAccountName: {{ $name }}
    automountServiceAccountToken: false
    terminationGracePeriodSeconds: {{ add $own.drainSeconds 40 }}
    {{- /* KServe's downloader keeps its image's user, who has a home folder to cache in. */}}
    {{- $basics := include "invevolve.podBasics" . | fromYaml }}
    {{- set $basics "securityContext" (omit $basics.securityContext "runAsUser" "runAsGroup") | toYaml | nindent 4 }}
    {{- include "invevolve.spreading" $it | nindent 4 }}
    {{- include "invevolve.gpuPlacement" $own | indent 4 }}
    model:
      modelFormat: {name: vLLM}
      runtime: {{ $name }}
      storageUri: {{ include "invevolve.storageUri" (list $own.storageUri $live) | quote }}
      args:
        - {{ print "--served-model-name=" .Values.model.name | quote }}
        - --tensor-parallel-size={{ max $own.gpus 1 }}
        - --max-model-len={{ int $own.maxModelLength }}
        - --max-num-seqs={{ int $own.maxSequences }}
        - --shutdown-timeout={{ int $own.drainSeconds }}
        {{- with $own.toolCallParser }}
        - --enable-auto-tool-choice
        - --tool-call-parser={{ . }}
        {{- end }}
        {{- with $own.reasoningParser }}
        - --reasoning-parser={{ . }}
        {{- end }}
        {{- range $own.extraArgs }}
        - {{ quote . }}
        {{- end }}
      {{- if or .Values.model.apiKey.secretName $own.extraEnv }}
      env:
        {{- include "invevolve.modelKey" (list . "VLLM_API_KEY") | nindent 8 }}
        {{- range $own.extraEnv }}
        - {{ toJson . }}
        {{- end }}
      {{- end }}
      startupProbe:
        httpGet: {path: /health, port: 8080}
        periodSeconds: 10
        timeoutSeconds: 5
        failureThreshold: {{ div (add $own.startupSeconds 9) 10 }}
      resources: {{ toJson $resources }}
---
{{ include "invevolve.serviceAccount" $it }}
---
{{ include "invevolve.disruptionBudget" $it }}
{{- end }}
