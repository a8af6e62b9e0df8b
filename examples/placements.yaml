# Two read-write zones and a witness hold everything. A read-only zone far away has a copy too, but
# not of the users whose key begins with the region "eu".
apiVersion: truespan.dev/v1alpha1
kind: SpannerUniverse
metadata:
  name: world
spec:
  placements:
    - name: europe
      zones: [paris, milan, oslo]
      leaderZone: paris
  assignments:
    - placement: europe
      database: shop
      table: Users
      start: [eu]
      end: [ev]
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: paris
spec:
  universe: world
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: milan
spec:
  universe: world
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: oslo
spec:
  universe: world
  type: witness
---
apiVersion: truespan.dev/v1alpha1
kind: Zone
metadata:
  name: lima
spec:
  universe: world
  type: read-only
