{{- $it := list . "migrate" }}
apiVersion: batch/v1
kind: Job
metadata:
  {{- include "invevolve.metadata" $it | nindent 2 }}
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
spec:
  backoffLimit: 2
  activeDeadlineSeconds: 1800
  template:
    metadata:
      labels:
        {{- include "invevolve.labels" $it | nindent 8 }}
      {{- with .Values.scheduler.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      restartPolicy: Never
      automountServiceAccountToken: false
      {{- include "invevolve.podBasics" . | nindent 6 }}
      {{- include "invevolve.placement" .Values.scheduler | indent 6 }}
      containers:
        - name: migrate
          {{- include "invevolve.containerBasics" (list . .Values.image) | nindent 10 }}
          command: [invevolve, migrate]
          args: [--database-url-file=/etc/invevolve/database-url, --database-wait=120]
          {{- with .Values.scheduler.extraEnv }}
          env: {{ toJson . }}
          {{- end }}
          {{- include "invevolve.hookResources" . | nindent 10 }}
          {{- include "invevolve.mounts" . | nindent 10 }}
      {{- include "invevolve.volumes" $it | nindent 6 }}
