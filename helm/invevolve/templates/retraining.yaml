{{- /*
The Job of `invevolve train submit`, on a schedule. As a jobTemplate it needs no right to create
Jobs, and two runs cannot overlap.
*/}}
{{- if .Values.retraining.enabled }}
{{- $it := list . "training" }}
{{- $name := include "invevolve.name" $it }}
{{- $own := .Values.retraining }}
{{- $service := include "invevolve.name" (list . "model") }}
{{- $promote := and $own.promote (eq .Values.model.mode "kserve") }}
{{- $limits := dict "memory" $own.memory }}
{{- if $own.gpus }}
{{- $_ := set $limits $own.gpuResource (int $own.gpus | toString) }}
{{- end }}
apiVersion: batch/v1
kind: CronJob
metadata:
  {{- include "invevolve.metadata" $it | nindent 2 }}
spec:
  schedule: {{ quote $own.schedule }}
  timeZone: {{ quote $own.timeZone }}
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 86400
  jobTemplate:
    metadata:
      labels:
        {{- include "invevolve.labels" $it | nindent 8 }}
        {{- with $own.queue }}
        kueue.x-k8s.io/queue-name: {{ quote . }}
        {{- end }}
    spec:
      backoffLimit: {{ int $own.retries }}
      activeDeadlineSeconds: {{ mul $own.hours 3600 }}
      {{- if $own.queue }}
      suspend: true
      {{- end }}
      podReplacementPolicy: Failed
      podFailurePolicy:
        rules:
          - action: Ignore
            onPodConditions: [{type: DisruptionTarget, status: "True"}]
          - action: FailJob
            onExitCodes: {containerName: train, operator: In, values: [2]}
      template:
        metadata:
          labels:
            {{- include "invevolve.labels" $it | nindent 12 }}
        spec:
          restartPolicy: Never
          serviceAccountName: {{ $name }}
          automountServiceAccountToken: {{ $promote }}
          {{- include "invevolve.podBasics" . | nindent 10 }}
          {{- include "invevolve.gpuPlacement" $own | indent 10 }}
          containers:
            - name: train
              {{- include "invevolve.containerBasics" (list . $own.image) | nindent 14 }}
              command: [invevolve]
              args:
                - train
                - run
                - --config={{ $own.config }}
                - --set=gpus={{ int $own.gpus }}
                {{- range $own.set }}
                - {{ print "--set=" . | replace "$" "$$" | quote }}
                {{- end }}
                - --out=/runs/$(JOB_NAME)
                - {{ print "--metrics-host=" .Values.listenAddress | quote }}
                - --metrics-port=9090
                {{- if $promote }}
                - --llm-url={{ include "invevolve.modelUrl" . }}
                - {{ print "--llm-model=" .Values.model.name | quote }}
                - --promote={{ $service }}
                - --storage-uri=pvc://{{ $own.volumeClaim }}/$(JOB_NAME)/model
                {{- /* Five minutes more, to place the pod and pull its image. */}}
                - --wait={{ min 86400 (add .Values.model.kserve.startupSeconds 300) }}
                {{- end }}
              env:
                - name: JOB_NAME
                  valueFrom:
                    fieldRef:
                      fieldPath: metadata.labels['batch.kubernetes.io/job-name']
                - {name: HOME, value: /tmp}
                - {name: USER, value: invevolve}
                - {name: HF_HOME, value: /runs/.huggingface}
                - {name: VLLM_NO_USAGE_STATS, value: "1"}
                {{- if $promote }}
                {{- include "invevolve.modelKey" (list . "INVEVOLVE_LLM_API_KEY") | nindent 16 }}
                {{- end }}
              {{- with $own.secretName }}
              envFrom:
                - secretRef: {name: {{ quote . }}}
              {{- end }}
              ports:
                - {name: metrics, containerPort: 9090}
              resources:
                requests: {{ merge (dict "cpu" (toString $own.cpu)) $limits | toJson }}
                limits: {{ toJson $limits }}
              volumeMounts:
                - {name: runs, mountPath: /runs}
                - {name: shared-memory, mountPath: /dev/shm}
                - {name: tmp, mountPath: /tmp}
          volumes:
            - name: runs
              persistentVolumeClaim: {claimName: {{ quote $own.volumeClaim }}}
            - name: shared-memory
              emptyDir: {medium: Memory, sizeLimit: {{ quote $own.sharedMemory }}}
            - name: tmp
              emptyDir: {}
---
{{ include "invevolve.serviceAccount" $it }}
{{- if $promote }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  {{- include "invevolve.metadata" $it | nindent 2 }}
rules:
  - apiGroups: [serving.kserve.io]
    resources: [inferenceservices]
    resourceNames: [{{ $service }}]
    verbs: [get, patch]
  - apiGroups: [apps]
    resources: [deployments]
    resourceNames: [{{ $service }}-predictor]
    verbs: [get]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  {{- include "invevolve.metadata" $it | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects:
  - {kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote .Release.Namespace }}}
{{- end }}
{{- end }}
