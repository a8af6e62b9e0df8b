apiVersion: truespan.dev/v1alpha1
kind: SpannerUniverse
metadata:
  name: {{ .Release.Name | quote }}
  namespace: {{ .Release.Namespace }}
spec: {{- toYaml (.Values.universe | default dict) | nindent 2 }}
