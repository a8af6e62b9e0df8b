"""The Kubernetes operator.

kopf's watches only wake a universe's worker (`process`). Each `reconcile` reads the cluster and the
database afresh (`observe`), decides what should exist with pure functions (`planning`,
`manifests`), makes it so (`steps`) and says what it saw (`status`, `publish`). `data` does the like
for databases, backups and restores.

It keeps no state of its own and sets no finalizers. Everything that runs belongs to the
SpannerUniverse, not to a Zone, so deleting a Zone cannot take a replica with it.
"""
