"""Tables: what the keys and cells of the layers below mean.

A `Schema` is an immutable value. A table's `Layout` turns rows into keys and cells and back, so
that a child row sorts directly after its parent. `reads` and `mutations` are Spanner's key-based
API over that, and `changes` turns one row's change into tablet writes for mutations and DML alike.

Ids are never reused, so a drop takes effect by forgetting an id; `sql.online` sweeps up later.
"""
