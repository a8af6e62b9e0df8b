"""Tables: what the keys and cells of the layers below mean.

A `Schema` is an immutable value. A table's `Layout` turns rows into keys and cells and back, so
that a child row sorts directly after its parent. `reads` fetches rows by key, and `writes` turns
mutations and DML alike into tablet writes.

    types, values, documents, intervals, protos, ordering    values
    model, evolution, recent, formulas, constraints, limits  schemas
    codecs, layout, directories                              bytes
    reads, writes, sequences                                 rows, in a transaction

Ids are never reused, so a drop takes effect by forgetting an id; `sql.online` sweeps up later.
"""
