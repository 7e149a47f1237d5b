{{- /*
A Deployment falls to one replica when the last owner of `replicas` drops the field. So its size is
repeated until the autoscaler owns it, and always under client-side apply, which ignores owners.
Takes the live Deployment.
*/}}
{{- define "invevolve.replicasToHandOver" -}}
{{- $applied := list -}}
{{- range dig "metadata" "managedFields" (list) . -}}
{{- if eq .operation "Apply" -}}
{{- $applied = append $applied (hasKey (dig "fieldsV1" "f:spec" (dict) .) "f:replicas") -}}
{{- end -}}
{{- end -}}
{{- if and . (or (not $applied) (has true $applied)) -}}
replicas: {{ int .spec.replicas }}
{{- end -}}
{{- end }}

{{- range $component := list "scheduler" "generator" "sandbox" "certifier" }}
{{- $it := list $ $component }}
{{- $own := get $.Values $component }}
{{- $model := $.Values.model }}
{{- $console := and (eq $component "scheduler") ($.Values.console).enabled }}
{{- $calls := include "invevolve.calls" $it | splitList " " | compact }}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "invevolve.metadata" $it | nindent 2 }}
spec:
  {{- if eq (include "invevolve.autoscaler" (list $ $own)) "none" }}
  replicas: {{ int $own.replicas }}
  {{- else }}
  {{- include "invevolve.replicasToHandOver" (lookup "apps/v1" "Deployment" $.Release.Namespace (include "invevolve.name" $it)) | nindent 2 }}
  {{- end }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 25%}
  selector:
    matchLabels:
      {{- include "invevolve.podLabels" $it | nindent 6 }}
  template:
    metadata:
      labels:
        {{- include "invevolve.labels" $it | nindent 8 }}
      {{- with $own.podAnnotations }}
      annotations: {{ toJson . }}
      {{- end }}
    spec:
      serviceAccountName: {{ include "invevolve.name" $it }}
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: {{ add $own.drainSeconds 25 }}
      {{- include "invevolve.podBasics" $ | nindent 6 }}
      {{- include "invevolve.spreading" $it | nindent 6 }}
      {{- include "invevolve.placement" $own | indent 6 }}
      containers:
        - name: {{ $component }}
          {{- include "invevolve.containerBasics" (list $ ($own.image | default $.Values.image)) | nindent 10 }}
          command: [invevolve, serve, {{ $component }}]
          args:
            - {{ print "--host=" $.Values.listenAddress | quote }}
            - --port=50051
            - --health-port=50052
            - --metrics-port=9464
            - --log-level={{ $.Values.logLevel }}
            - --drain-seconds={{ int $own.drainSeconds }}
            - --data-dir={{ ternary "/var/lib" "/tmp" (and (eq $component "scheduler") (not (empty $.Values.database.waitingClaim))) }}/invevolve
            - --write-token-file=/etc/invevolve/write-tokens
            {{- if $.Values.tls.enabled }}
            - --tls-cert=/etc/invevolve/tls.crt
            - --tls-key=/etc/invevolve/tls.key
            {{- else }}
            - --insecure
            {{- end }}
            {{- if $calls }}
            - --token-file=/etc/invevolve/token
            {{- if $.Values.tls.enabled }}
            - --tls-ca=/etc/invevolve/ca.crt
            {{- end }}
            {{- end }}
            {{- range $calls }}
            - --{{ . }}-address={{ include "invevolve.host" (list $ .) }}:50051
            {{- end }}
            {{- if eq $component "scheduler" }}
            - --epoch-slots={{ int $own.slots }}
            - --read-token-file=/etc/invevolve/read-tokens
            - --database-url-file=/etc/invevolve/database-url
            - --no-migrate
            {{- if $console }}
            - --http-port=8080
            {{- end }}
            {{- with ($.Values.console).url | default (and ($.Values.ingress).enabled (print "https://" $.Values.ingress.host)) }}
            - {{ print "--http-url=" . | quote }}
            {{- end }}
            {{- if ($.Values.webhooks).secretName }}
            - --webhooks-file=/etc/invevolve/webhooks
            {{- end }}
            {{- else }}
            - --slots={{ int $own.slots }}
            {{- end }}
            {{- if and (eq $component "generator") (ne $model.mode "builtin") }}
            - {{ print "--llm-url=" (include "invevolve.modelUrl" $) | quote }}
            - {{ print "--llm-model=" $model.name | quote }}
            - --builtin-rounds={{ int $model.builtinRounds }}
            {{- if eq $model.mode "kserve" }}
            - --llm-wait={{ int $model.kserve.startupSeconds }}
            {{- end }}
            {{- if $model.apiKey.secretName }}
            - --llm-api-key-file=/etc/invevolve/model-key
            {{- end }}
            {{- if $model.agent }}
            - --agent
            {{- end }}
            {{- end }}
            {{- if $own.allowUnisolated }}
            - --allow-unisolated
            {{- end }}
            {{- range $own.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - {name: HOME, value: /tmp}
            # A container sees every core of its node.
            - name: INVEVOLVE_THREADS
              valueFrom:
                resourceFieldRef: {resource: requests.cpu, divisor: "1"}
            {{- if eq $component "scheduler" }}
            {{- include "invevolve.scopedTokens" $ | indent 12 }}
            {{- end }}
            {{- range $own.extraEnv }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - {name: grpc, containerPort: 50051}
            - {name: health, containerPort: 50052}
            - {name: metrics, containerPort: 9464}
            {{- if $console }}
            - {name: console, containerPort: 8080}
            {{- end }}
          {{- if eq $component "scheduler" }}
          # A proxy goes on sending for some seconds after the pod has left its Service.
          lifecycle:
            preStop:
              exec: {command: [sleep, "10"]}
          {{- end }}
          startupProbe:
            grpc: {port: 50052, service: liveness}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          readinessProbe:
            grpc: {port: 50052}
            periodSeconds: 5
            timeoutSeconds: 5
          livenessProbe:
            grpc: {port: 50052, service: liveness}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          resources: {{ ternary (include "invevolve.sandboxResources" $) (toJson $own.resources) (eq $component "sandbox") }}
          {{- include "invevolve.mounts" $ | nindent 10 }}
            {{- if and (eq $component "scheduler") $.Values.database.waitingClaim }}
            - {name: waiting, mountPath: /var/lib/invevolve}
            {{- end }}
      {{- include "invevolve.volumes" $it | nindent 6 }}
---
{{ include "invevolve.serviceAccount" $it }}
---
{{ include "invevolve.disruptionBudget" $it }}
{{- end }}
