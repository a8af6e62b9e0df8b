# The operator's image, which is also the default for new universes.
image:
  repository: truespan
  # Empty means the chart's appVersion.
  tag: ""
  pullPolicy: IfNotPresent
# For the operator's own pods, as a list of {name: SECRET}.
imagePullSecrets: []

# The one namespace to watch, and to have rights in. Empty means every namespace.
watchNamespace: ""

# One acts and the others stand by. Universes serve with none.
replicas: 1

crds:
  # Turn off if you apply crds/ yourself, or another release does. `helm uninstall` never removes them.
  install: true

# The cluster's DNS suffix, which is part of every server's address.
clusterDomain: cluster.local

# debug, info or warning.
logLevel: info

monitoring:
  # Scrape every universe's pods, and the operator. Needs the Prometheus Operator.
  podMonitor: false
  # Install monitoring/alerts.yaml as a PrometheusRule. Needs the Prometheus Operator.
  alerts: false
  # Install the two dashboards of monitoring/ in a ConfigMap that Grafana's sidecar finds.
  dashboard: false
  # For those objects, such as the release label that your Prometheus selects.
  labels: {}

resources:
  requests:
    cpu: 50m
    memory: 128Mi
  limits:
    memory: 512Mi

nodeSelector: {}
tolerations: []
