{{- $universe := .Values.universe | default dict }}
{{- $security := $universe.security | default dict }}
{{- $verify := .Values.verify | default dict }}
{{- $host := printf "%s.%s.svc" .Release.Name .Release.Namespace }}
apiVersion: v1
kind: Pod
metadata:
  name: {{ .Release.Name }}-verify
  namespace: {{ .Release.Namespace }}
  annotations:
    helm.sh/hook: test
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  enableServiceLinks: false
  securityContext:
    runAsNonRoot: true
    runAsUser: 10001
    runAsGroup: 10001
    fsGroup: 10001
    seccompProfile:
      type: RuntimeDefault
  {{- with $universe.imagePullSecrets }}
  imagePullSecrets: {{- toYaml . | nindent 4 }}
  {{- end }}
  containers:
    - name: verify
      image: {{ $verify.image | default $universe.image | default (printf "truespan:%s" .Chart.AppVersion) | quote }}
      imagePullPolicy: {{ $universe.imagePullPolicy | default "IfNotPresent" }}
      command: [truespan, verify]
      args:
        - --endpoint={{ $host }}:15000
        - --seconds={{ $verify.seconds | default 30 }}
        - {{ $security.plainText | default false | ternary "--plain-text" "--tls-dir=/etc/truespan-tls" }}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities:
          drop: [ALL]
  {{- if not $security.plainText }}
      volumeMounts:
        - {name: tls, mountPath: /etc/truespan-tls, readOnly: true}
  volumes:
    - name: tls
      secret:
        secretName: {{ $security.secretName | default (printf "%s-admin" .Release.Name) | quote }}
        defaultMode: 288
  {{- end }}
