"""The Kubernetes operator.

kopf's watches only wake a universe's worker (`handlers`, `workers`). The worker reads the cluster
and the database afresh (`observe`), decides what should exist with pure functions (`plan`,
`manifests`), makes it so (`reconcile`) and says what it saw (`status`).

It keeps no state of its own and sets no finalizers. Everything that runs belongs to the
SpannerUniverse, not to a Zone, so deleting a Zone cannot take a replica with it.
"""
