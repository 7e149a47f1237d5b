{{- $it := list . "test" }}
apiVersion: v1
kind: Pod
metadata:
  {{- include "invevolve.metadata" $it | nindent 2 }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded,hook-failed
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  {{- include "invevolve.podBasics" . | nindent 2 }}
  {{- include "invevolve.placement" .Values.scheduler | indent 2 }}
  containers:
    - name: test
      {{- include "invevolve.containerBasics" (list . .Values.image) | nindent 6 }}
      command:
        - python
        - -c
        - |
          {{- .Files.Get "files/check_release.py" | trim | nindent 10 }}
      args:
        {{- range include "invevolve.calls" $it | splitList " " }}
        - {{ include "invevolve.host" (list $ .) }}:50051
        {{- end }}
      {{- include "invevolve.hookResources" . | nindent 6 }}
      {{- include "invevolve.mounts" . | nindent 6 }}
  {{- include "invevolve.volumes" $it | nindent 2 }}
