{{- /* Takes (list "to"|"from" PEERS PORT...). No peers would mean everyone, so it gives no rule. */}}
{{- define "invevolve.allow" -}}
{{- if index . 1 }}
    - {{ first . }}: {{ toJson (index . 1) }}
      ports:
        {{- range slice . 2 }}
        - {port: {{ int . }}, protocol: TCP}
        {{- if eq (int .) 53 }}
        - {port: 53, protocol: UDP}
        {{- end }}
        {{- end }}
{{- end }}
{{- end }}

{{- define "invevolve.policyHead" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  {{- include "invevolve.metadata" . | nindent 2 }}
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- $peers := .Values.networkPolicy }}
{{- $model := .Values.model }}
{{- $kserve := eq $model.mode "kserve" }}
{{- $services := list "scheduler" "generator" "sandbox" "certifier" }}
{{- $pods := dict }}
{{- $controller := ternary (list "controller") (list) .Values.controller.enabled }}
{{- range concat $services $controller (list "test" "migrate" "model" "training") }}
{{- $labels := ternary (include "invevolve.trainingLabels" $) (include "invevolve.podLabels" (list $ .)) (eq . "training") }}
{{- $_ := set $pods . (list (dict "podSelector" (dict "matchLabels" (fromYaml $labels)))) }}
{{- end }}
{{- $dns := list "to" $peers.dns 53 }}
{{- $database := list "to" $peers.database $peers.databasePort }}

{{- /* The rules for each component, as arguments to invevolve.allow. */}}
{{- $ingress := dict "training" (list (list "from" $peers.prometheus 9090)) }}
{{- $egress := dict "migrate" (list $dns $database) "scheduler" (list $dns $database) "test" (list $dns) }}
{{- $_ := set $egress "generator" (ternary (list) (list $dns) (eq $model.mode "builtin")) }}
{{- $_ := set $egress "training" (list $dns (list "to" $peers.downloads 443)) }}
{{- range concat $services $controller }}
{{- $_ := set $ingress . (list (list "from" $peers.prometheus 9464)) }}
{{- end }}
{{- $_ := set $ingress "scheduler" (append $ingress.scheduler (list "from" $peers.clients 50051)) }}
{{- if .Values.console.enabled }}
{{- $_ := set $ingress "scheduler" (append $ingress.scheduler (list "from" $peers.clients 8080)) }}
{{- end }}
{{- if (.Values.ingress).enabled }}
{{- $_ := set $ingress "scheduler" (append $ingress.scheduler (list "from" $peers.ingress 8080)) }}
{{- end }}
{{- if .Values.webhooks.secretName }}
{{- $_ := set $egress "scheduler" (append $egress.scheduler (concat (list "to" $peers.webhooks) ($peers.webhookPorts | default list))) }}
{{- end }}
{{- range $controller }}
{{- $sources := concat (list "to" $peers.sources) ($peers.sourcePorts | default list) }}
{{- $_ := set $egress . (list $dns (list "to" $peers.apiServer 443 6443) $sources) }}
{{- end }}
{{- range $caller := concat $services $controller (list "test") }}
{{- range $callee := include "invevolve.calls" (list $ $caller) | splitList " " | compact }}
{{- $_ := set $egress $caller (append (get $egress $caller) (list "to" (get $pods $callee) 50051)) }}
{{- $_ := set $ingress $callee (append (get $ingress $callee) (list "from" (get $pods $caller) 50051)) }}
{{- end }}
{{- end }}
{{- if $kserve }}
{{- $toModel := list "to" $pods.model 8080 }}
{{- $_ := set $egress "generator" (append $egress.generator $toModel) }}
{{- $_ := set $egress "training" (concat $egress.training (list $toModel (list "to" $peers.apiServer 443 6443))) }}
{{- $_ := set $ingress "model" (list (list "from" (concat $pods.generator $pods.training $peers.prometheus) 8080)) }}
{{- if not (hasPrefix "pvc://" $model.kserve.storageUri) }}
{{- $_ := set $egress "model" (list $dns (list "to" $peers.downloads 443)) }}
{{- end }}
{{- else if eq $model.mode "external" }}
{{- $url := urlParse $model.url }}
{{- $port := $peers.externalModelPort | default (regexFind ":[0-9]+$" $url.host | trimPrefix ":") | default (ternary 443 80 (eq $url.scheme "https")) }}
{{- $_ := set $egress "generator" (append $egress.generator (list "to" $peers.externalModel $port)) }}
{{- end }}

{{ include "invevolve.policyHead" (list . "default-deny") }}
spec:
  podSelector:
    matchLabels:
      {{- include "invevolve.releaseLabels" . | nindent 6 }}
  policyTypes: [Ingress, Egress]
{{- range $component, $peer := ternary $pods (omit $pods "model") $kserve }}
---
{{ include "invevolve.policyHead" (list $ $component) }}
  {{- if eq $component "migrate" }}
  # The migration runs before the release's own policies exist, perhaps in a closed namespace.
  annotations:
    helm.sh/hook: pre-install,pre-upgrade
    helm.sh/hook-weight: "-1"
    helm.sh/hook-delete-policy: before-hook-creation,hook-succeeded
  {{- end }}
spec:
  podSelector: {{ toJson (first $peer).podSelector }}
  policyTypes: [Ingress, Egress]
  {{- range $direction, $rules := dict "ingress" $ingress "egress" $egress }}
  {{- $text := "" }}
  {{- range get $rules $component | default list }}
  {{- $text = print $text (include "invevolve.allow" .) }}
  {{- end }}
  {{- /* The API server drops an empty list, and would count it as a change at each upgrade. */}}
  {{- with $text }}
  {{ $direction }}:{{ . }}
  {{- end }}
  {{- end }}
{{- end }}

{{- /* Under Cilium an ipBlock matches no node, and so often not the API server. */}}
{{- if and $peers.apiServer (or $peers.cilium (.Capabilities.APIVersions.Has "cilium.io/v2/CiliumNetworkPolicy")) }}
{{- range $component := concat $controller (ternary (list "training") (list) $kserve) }}
---
apiVersion: cilium.io/v2
kind: CiliumNetworkPolicy
metadata:
  {{- include "invevolve.metadata" (list $ $component) | nindent 2 }}
spec:
  endpointSelector: {{ toJson (first (get $pods $component)).podSelector }}
  egress:
    - toEntities: [kube-apiserver]
{{- end }}
{{- end }}
{{- end }}
