{{- /* Headless, because callers balance over every address of a name. */}}
{{- range $component := list "scheduler" "generator" "sandbox" "certifier" }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "invevolve.metadata" (list $ $component) | nindent 2 }}
spec:
  clusterIP: None
  selector:
    {{- include "invevolve.podLabels" (list $ $component) | nindent 4 }}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: {{ ternary "tls" "grpc" $.Values.tls.enabled }}}
    - {name: metrics, port: 9464, targetPort: metrics, appProtocol: http}
{{- end }}
---
apiVersion: v1
kind: Service
metadata:
  {{- include "invevolve.metadata" (list . "api") | nindent 2 }}
  {{- with .Values.service.annotations }}
  annotations: {{ toJson . }}
  {{- end }}
spec:
  type: {{ .Values.service.type }}
  selector:
    {{- include "invevolve.podLabels" (list . "scheduler") | nindent 4 }}
  ports:
    - {name: grpc, port: 50051, targetPort: grpc, appProtocol: {{ ternary "tls" "grpc" .Values.tls.enabled }}}
    {{- if .Values.console.enabled }}
    - {name: console, port: 8080, targetPort: console, appProtocol: {{ ternary "https" "http" .Values.tls.enabled }}}
    {{- end }}
