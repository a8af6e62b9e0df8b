{{- define "operator.monitoringMetadata" -}}
name: {{ include "operator.name" . }}
namespace: {{ .Release.Namespace }}
labels:
  {{- include "operator.labels" . | nindent 2 }}
  {{- with .Values.monitoring.labels }}{{ toYaml . | nindent 2 }}{{ end }}
{{- end }}

{{- if .Values.monitoring.podMonitor }}
---
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata: {{- include "operator.monitoringMetadata" . | nindent 2 }}
spec:
  namespaceSelector:
    any: true
  selector:
    matchExpressions:
      - key: app.kubernetes.io/name
        operator: In
        values: [truespan, {{ .Chart.Name }}]
  podMetricsEndpoints:
    {{- range list "http" "time-http" }}
    - port: {{ . }}
      # Often enough to draw the sawtooth of a 30 s poll.
      interval: 5s
      # The operator's metrics name the universe that they are about.
      honorLabels: true
      relabelings:
        - sourceLabels: [__meta_kubernetes_pod_label_truespan_dev_universe]
          targetLabel: universe
    {{- end }}
{{- end }}

{{- if .Values.monitoring.alerts }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "operator.monitoringMetadata" . | nindent 2 }}
spec: {{- .Files.Get "monitoring/alerts.yaml" | nindent 2 }}
{{- end }}

{{- if .Values.monitoring.dashboard }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "operator.monitoringMetadata" . | nindent 2 }}
    grafana_dashboard: "1"
data:
  truespan-database.json: {{ .Files.Get "monitoring/database-dashboard.json" | quote }}
  truespan-truetime.json: {{ .Files.Get "monitoring/truetime-dashboard.json" | quote }}
{{- end }}
