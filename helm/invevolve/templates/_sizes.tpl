{{/* A quantity such as 500m or 2Gi, as a plain number. */}}
{{- define "invevolve.amount" -}}
{{- $units := dict "" 1 "m" 0.001 "k" 1e3 "M" 1e6 "G" 1e9 "T" 1e12 "Ki" 1024 "Mi" 1048576 "Gi" 1073741824 "Ti" 1099511627776 -}}
{{- $unit := regexFind "[a-zA-Z]+$" (toString .) -}}
{{- mulf (trimSuffix $unit (toString .)) (get $units $unit) -}}
{{- end }}

{{/*
The MiB that a sandbox can use at once. The kubelet kills the whole container at its limit, so each
candidate and workspace must reach its own limit first. The service itself gets 2 GiB.
*/}}
{{- define "invevolve.sandboxMemory" -}}
{{- $own := .Values.sandbox -}}
{{- $given := regexFind "--sandbox-memory[= ][0-9]+" (join " " $own.extraArgs) | regexFind "[0-9]+" -}}
{{- range $own.extraEnv -}}
{{- if eq .name "INVEVOLVE_SANDBOX_MEMORY" }}{{ $given = $given | default .value }}{{ end -}}
{{- end -}}
{{- add 2048 (mul $own.slots (ternary 5 1 .Values.model.agent) ($given | default 2048)) -}}
{{- end }}

{{- define "invevolve.sandboxResources" -}}
{{- $given := .Values.sandbox.resources -}}
{{- $requested := divf (include "invevolve.amount" $given.requests.memory) 1048576 | ceil -}}
{{- $limit := print (max (include "invevolve.sandboxMemory" .) $requested) "Mi" -}}
{{- merge (deepCopy $given) (dict "limits" (dict "memory" $limit)) | toJson -}}
{{- end }}
