{{- define "operator.name" -}}
{{- if contains .Chart.Name .Release.Name -}}
{{ .Release.Name }}
{{- else -}}
{{ .Release.Name }}-operator
{{- end -}}
{{- end }}

{{- define "operator.image" -}}
{{ .Values.image.repository }}:{{ .Values.image.tag | default .Chart.AppVersion }}
{{- end }}

{{- define "operator.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{- define "operator.labels" -}}
{{ include "operator.selector" . }}
app.kubernetes.io/version: {{ .Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ .Release.Service }}
{{- end }}

{{- /* In the watched namespace, so that two releases that watch the same one share a Lease. */}}
{{- define "operator.leaseNamespace" -}}
{{ .Values.watchNamespace | default .Release.Namespace }}
{{- end }}

{{- define "operator.scope" -}}
- --namespace={{ .Values.watchNamespace }}
- --lease-namespace={{ include "operator.leaseNamespace" . }}
{{- end }}

{{- define "operator.scheduling" -}}
imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
nodeSelector: {{ toJson .Values.nodeSelector }}
tolerations: {{ toJson .Values.tolerations }}
{{- end }}
