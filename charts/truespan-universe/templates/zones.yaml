{{- $seen := dict }}
{{- range .Values.zones }}
{{- if hasKey $seen .name }}{{ fail (printf "zones names %s twice" .name) }}{{ end }}
{{- $_ := set $seen .name true }}
{{- $spec := mergeOverwrite (deepCopy ($.Values.zoneDefaults | default dict)) (omit . "name") }}
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: {{ $.Release.Name }}-{{ .name }}
  namespace: {{ $.Release.Namespace }}
spec: {{- toYaml (set $spec "universe" $.Release.Name) | nindent 2 }}
{{- end }}
