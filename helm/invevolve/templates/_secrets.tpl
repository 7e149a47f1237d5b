{{/* Each component mounts only the keys that it uses. */}}
{{- define "invevolve.volumes" -}}
{{- $values := (first .).Values -}}
{{- $component := last . -}}
{{- $serves := not (has $component (list "migrate" "test" "controller")) -}}
{{- $calls := include "invevolve.calls" . -}}
volumes:
  - name: tmp
    emptyDir: {sizeLimit: 4Gi}
  {{- if and (eq $component "scheduler") $values.database.waitingClaim }}
  - name: waiting
    persistentVolumeClaim: {claimName: {{ quote $values.database.waitingClaim }}}
  {{- end }}
  - name: secrets
    projected:
      defaultMode: 288  # 0440
      sources:
        {{- if has $component (list "scheduler" "migrate") }}
        - secret:
            name: {{ quote $values.database.secretName }}
            items:
              - {key: {{ quote $values.database.key }}, path: database-url}
              {{- with $values.database.caKey }}
              - {key: {{ quote . }}, path: database-ca.crt}
              {{- end }}
        {{- end }}
        {{- if ne $component "migrate" }}
        - secret:
            name: {{ quote $values.tokens.secretName }}
            items:
              {{- if eq $component "scheduler" }}
              - {key: read, path: read-tokens}
              - {key: write, path: write-tokens}
              {{- else if $serves }}
              - {key: internal-digest, path: write-tokens}
              {{- end }}
              {{- if eq $component "controller" }}
              - {key: {{ quote $values.controller.tokenKey }}, path: token}
              {{- else if $calls }}
              - {key: {{ ternary "internal" $values.tokens.testKey $serves | quote }}, path: token}
              {{- end }}
        {{- if $values.tls.enabled }}
        - secret:
            name: {{ ternary $values.tls.sandboxSecretName $values.tls.secretName (eq $component "sandbox") | quote }}
            items:
              {{- if $serves }}
              - {key: tls.crt, path: tls.crt}
              - {key: tls.key, path: tls.key}
              {{- end }}
              {{- if $calls }}
              - {key: ca.crt, path: ca.crt}
              {{- end }}
        {{- end }}
        {{- end }}
        {{- if and (eq $component "scheduler") ($values.webhooks).secretName }}
        - secret:
            name: {{ quote $values.webhooks.secretName }}
            items:
              - {key: {{ quote $values.webhooks.key }}, path: webhooks}
        {{- end }}
        {{- if and (eq $component "generator") (ne $values.model.mode "builtin") $values.model.apiKey.secretName }}
        - secret:
            name: {{ quote $values.model.apiKey.secretName }}
            items:
              - {key: {{ quote $values.model.apiKey.key }}, path: model-key}
        {{- end }}
{{- end }}

{{/* The services that a component calls. Its addresses, secrets and NetworkPolicies follow. */}}
{{- define "invevolve.calls" -}}
{{- $agent := ternary "sandbox" "" (first .).Values.model.agent -}}
{{- get (dict "scheduler" "generator sandbox certifier" "generator" $agent "controller" "scheduler" "test" "scheduler generator sandbox certifier") (last .) -}}
{{- end }}

{{/* The model's key as a variable, if there is one. Takes (list $ VARIABLE). */}}
{{- define "invevolve.modelKey" -}}
{{- $key := (first .).Values.model.apiKey -}}
{{- if $key.secretName -}}
- name: {{ last . }}
  valueFrom:
    secretKeyRef: {name: {{ quote $key.secretName }}, key: {{ quote $key.key }}}
{{- end -}}
{{- end }}

{{/* The scheduler's scoped tokens: the user's, and one for the namespaces that the controller watches. */}}
{{- define "invevolve.scopedTokens" -}}
{{- $keys := dict -}}
{{- $lines := list -}}
{{- with .Values.tokens.scopedKey -}}
{{- $_ := set $keys "SCOPED_TOKENS" . -}}
{{- $lines = append $lines "$(SCOPED_TOKENS)" -}}
{{- end -}}
{{- if .Values.controller.enabled -}}
{{- $_ := set $keys "CONTROLLER_TOKEN" .Values.controller.tokenKey -}}
{{- $cohorts := include "invevolve.watchedNamespaces" . | replace "," ".*," -}}
{{- $lines = append $lines (printf "controller $(CONTROLLER_TOKEN) roles=feed,approve,administer cohorts=%s.*" $cohorts) -}}
{{- end -}}
{{- range $name, $key := $keys }}
- name: {{ $name }}
  valueFrom:
    secretKeyRef: {name: {{ quote $.Values.tokens.secretName }}, key: {{ quote $key }}}
{{- end }}
{{- with $lines }}
- {name: INVEVOLVE_SCOPED_TOKEN, value: {{ join "\n" . | quote }}}
{{- end }}
{{- end }}
