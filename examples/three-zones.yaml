# A universe that survives the loss of any one zone. It runs on any cluster with a default storage
# class, where clients need a certificate (see docs/security.md), and with `truespan up -f`.
apiVersion: truespan.dev/v1alpha1
kind: SpannerUniverse
metadata:
  name: demo
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: demo-a
spec:
  universe: demo
  servers: 1
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: demo-b
spec:
  universe: demo
  servers: 1
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: demo-c
spec:
  universe: demo
  servers: 1
