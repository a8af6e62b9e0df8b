"""Tables: what the keys and cells of the layers below mean.

A `Schema` is an immutable value. A table's `Layout` turns rows into keys and cells and back, so
that a child row sorts directly after its parent. `reads` and `mutations` are Spanner's key-based
API over that, and `changes` turns one row's change into tablet writes for mutations and DML alike.

Ids are never reused, so dropping a table only has to forget its id. Left out so far: secondary
indexes, foreign keys, CHECK, defaults, generated columns, and sweeping up a dropped table's rows.
"""
