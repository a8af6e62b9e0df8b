{{- $role := ternary "Role" "ClusterRole" (not (empty .Values.watchNamespace)) -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "operator.name" . }}
  namespace: {{ .Release.Namespace }}
  labels: {{- include "operator.labels" . | nindent 4 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $role }}
metadata:
  name: {{ include "operator.name" . }}
  {{- with .Values.watchNamespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "operator.labels" . | nindent 4 }}
rules:
  - apiGroups: [truespan.dev]
    resources: [spanneruniverses]
    verbs: [get, list, watch]
  - apiGroups: [truespan.dev]
    resources: [zones]
    verbs: [list, watch]
  - apiGroups: [truespan.dev]
    resources: [spanneruniverses/status, zones/status]
    verbs: [patch]
  - apiGroups: [""]
    resources: [configmaps, services]
    verbs: [get, list, create, patch]
  # It asks for each Secret by name, and can list none.
  - apiGroups: [""]
    resources: [secrets]
    verbs: [get, create, patch]
  # An annotation makes the kubelet refresh a pod's certificates at once.
  - apiGroups: [""]
    resources: [pods]
    verbs: [patch]
  - apiGroups: [networking.k8s.io]
    resources: [networkpolicies]
    verbs: [get, list, create, patch, delete]
  # It deletes only a StatefulSet or a claim that never got a volume, an outdated pod that cannot
  # run, and a DaemonSet that sidecars have replaced.
  - apiGroups: [apps]
    resources: [daemonsets, statefulsets]
    verbs: [get, list, create, patch, delete]
  - apiGroups: [truespan.dev]
    resources: [spannerdatabases, spannerbackups, spannerrestores]
    verbs: [list, watch]
  - apiGroups: [truespan.dev]
    resources: [spannerdatabases/status, spannerbackups/status, spannerrestores/status]
    verbs: [patch]
  - apiGroups: [batch]
    resources: [cronjobs]
    verbs: [get, create, patch]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [get, list, watch, create, patch, delete]
  - apiGroups: [policy]
    resources: [poddisruptionbudgets]
    verbs: [get, list, create, patch, delete]
  - apiGroups: [""]
    resources: [pods/eviction]
    verbs: [create]
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [get, list, patch, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list, watch, delete]
  # Only an Event says why a DaemonSet's pods are refused.
  - apiGroups: [""]
    resources: [events]
    verbs: [create, list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: {{ $role }}Binding
metadata:
  name: {{ include "operator.name" . }}
  {{- with .Values.watchNamespace }}
  namespace: {{ quote . }}
  {{- end }}
  labels: {{- include "operator.labels" . | nindent 4 }}
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: {{ $role }}
  name: {{ include "operator.name" . }}
subjects:
  - kind: ServiceAccount
    name: {{ include "operator.name" . }}
    namespace: {{ .Release.Namespace }}
