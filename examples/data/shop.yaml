# A database in the universe of ../three-zones.yaml, backed up to a volume every night.
apiVersion: truespan.dev/v1alpha1
kind: SpannerDatabase
metadata:
  name: shop
spec:
  universe: demo
  database: shop
  # A history: add to the end, and each statement is applied once.
  ddl:
    - CREATE TABLE Customers (Id INT64 NOT NULL, Name STRING(MAX)) PRIMARY KEY (Id)
    - |
      CREATE TABLE Orders (
        Id INT64 NOT NULL,
        OrderId INT64 NOT NULL,
        PlacedAt TIMESTAMP OPTIONS (allow_commit_timestamp = true)
      ) PRIMARY KEY (Id, OrderId), INTERLEAVE IN PARENT Customers ON DELETE CASCADE
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: backups
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 10Gi
---
apiVersion: truespan.dev/v1alpha1
kind: SpannerBackup
metadata:
  name: shop-nightly
spec:
  universe: demo
  database: shop
  schedule: "0 3 * * *"
  keep: 7
  location:
    volume:
      claimName: backups
      path: shop
