# The spec of the SpannerUniverse, which takes the release's name:
# see `kubectl explain spanneruniverse.spec`.
universe: {}

# The spec that every Zone starts from: see `kubectl explain zone.spec`.
zoneDefaults:
  servers: 1

# A Zone named RELEASE-NAME for each entry. Its other fields override zoneDefaults.
zones:
  - name: a
  - name: b
  - name: c

# `helm test` runs `truespan verify`.
verify:
  # Empty means universe.image, or else truespan at the chart's appVersion.
  image: ""
  seconds: 30
