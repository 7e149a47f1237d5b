{{- if .Values.controller.enabled }}
{{- $it := list . "controller" }}
{{- $name := include "invevolve.name" $it }}
{{- $own := .Values.controller }}
{{- $clusterRoles := dig "clusterRoles" true $own }}
{{- $global := print $name "." .Release.Namespace }}
{{- $account := list (dict "kind" "ServiceAccount" "name" $name "namespace" .Release.Namespace) }}
apiVersion: apps/v1
kind: Deployment
metadata:
  {{- include "invevolve.metadata" $it | nindent 2 }}
spec:
  # Orders do not depend on it, so one replica is enough.
  replicas: 1
  strategy: {type: Recreate}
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
      serviceAccountName: {{ $name }}
      automountServiceAccountToken: true
      {{- include "invevolve.podBasics" . | nindent 6 }}
      {{- include "invevolve.placement" $own | indent 6 }}
      containers:
        - name: controller
          {{- include "invevolve.containerBasics" (list . .Values.image) | nindent 10 }}
          command: [invevolve, controller]
          args:
            - --namespaces={{ include "invevolve.watchedNamespaces" . }}
            - --sources={{ join "," $own.sources }}
            - {{ print "--host=" .Values.listenAddress | quote }}
            {{- if $clusterRoles }}
            - --install-definition
            - --role-binding={{ $name }}-deletions
            {{- end }}
            - --health-port=8081
            - --metrics-port=9464
            - --log-level={{ .Values.logLevel }}
            - --server={{ include "invevolve.host" (list . "scheduler") }}:50051
            - --token-file=/etc/invevolve/token
            - {{ ternary "--tls-ca=/etc/invevolve/ca.crt" "--insecure" .Values.tls.enabled }}
            {{- range $own.extraArgs }}
            - {{ quote . }}
            {{- end }}
          env:
            - {name: HOME, value: /tmp}
            {{- range $own.extraEnv }}
            - {{ toJson . }}
            {{- end }}
          ports:
            - {name: health, containerPort: 8081}
            - {name: metrics, containerPort: 9464}
          startupProbe:
            httpGet: {path: /healthz, port: 8081}
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: {path: /healthz, port: 8081}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          resources: {{ toJson $own.resources }}
          {{- include "invevolve.mounts" . | nindent 10 }}
      {{- include "invevolve.volumes" $it | nindent 6 }}
---
{{ include "invevolve.serviceAccount" $it }}
{{- range $namespace := include "invevolve.watchedNamespaces" . | splitList "," }}
{{- $metadata := set (include "invevolve.metadata" $it | fromYaml) "namespace" $namespace }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{ toJson $metadata }}
rules:
  - apiGroups: [invevolve.io]
    resources: [inventorycohorts]
    verbs: [get, list, watch, patch]  # patch is for the finalizer
  - apiGroups: [invevolve.io]
    resources: [inventorycohorts/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [events]
    verbs: [create]
  {{- if $own.sources }}
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get]
    {{- with $own.secretNames }}
    resourceNames: {{ toJson . }}
    {{- end }}
  {{- end }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{ toJson $metadata }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: {{ $name }}}
subjects: {{ toJson $account }}
{{- if $clusterRoles }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{ set $metadata "name" (print $name "-deletions") | toJson }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $global }}.deletions}
subjects: {{ toJson $account }}
{{- end }}
{{- end }}
{{- if $clusterRoles }}
{{- $metadata := omit (include "invevolve.metadata" $it | fromYaml) "namespace" }}
---
# Bound only in the watched namespaces. Unlike a Role, it outlasts the deletion of one.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{ set $metadata "name" (print $global ".deletions") | toJson }}
rules:
  - apiGroups: [invevolve.io]
    resources: [inventorycohorts, inventorycohorts/status]
    verbs: [get, list, watch, patch]
  - apiGroups: [rbac.authorization.k8s.io]
    resources: [rolebindings]
    resourceNames: [{{ $name }}-deletions]
    verbs: [get, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata: {{ set $metadata "name" (print $global ".definition") | toJson }}
rules:
  - apiGroups: [apiextensions.k8s.io]
    resources: [customresourcedefinitions]
    resourceNames: [inventorycohorts.invevolve.io]
    verbs: [get, create, patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata: {{ toJson $metadata }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $metadata.name }}}
subjects: {{ toJson $account }}
{{- end }}
{{- end }}
