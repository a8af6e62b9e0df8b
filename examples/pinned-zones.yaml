# Each Zone pinned to a failure domain, with resources and volumes sized. The zone labels are those
# of kind-config.yaml: put your cluster's in their place.
apiVersion: truespan.dev/v1alpha1
kind: SpannerUniverse
metadata:
  name: pinned
spec:
  volumeReclaimPolicy: Retain
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: pinned-a
spec:
  universe: pinned
  nodeSelector: {topology.kubernetes.io/zone: zone-a}
  storage: {size: 50Gi}
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {memory: 1Gi}
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: pinned-b
spec:
  universe: pinned
  nodeSelector: {topology.kubernetes.io/zone: zone-b}
  storage: {size: 50Gi}
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {memory: 1Gi}
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: pinned-c
spec:
  universe: pinned
  nodeSelector: {topology.kubernetes.io/zone: zone-c}
  storage: {size: 50Gi}
  resources:
    requests: {cpu: 250m, memory: 1Gi}
    limits: {memory: 1Gi}
