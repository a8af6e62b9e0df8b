"""Schema changes on a live database, and the background work that schemas ask for.

A statement that must visit existing rows takes several versions of the schema (`stages`). The first
makes every writer keep the new index or obey the new constraint. Since a version reaches all groups
at one timestamp, the rows that it missed are exactly those of a snapshot, and small transactions
then visit them (`walks`). The last version publishes the result, or takes it all back.

A batch of statements is a record (`jobs`), which changes in the same transaction as the schema, so
any server can carry it on (`runner`). `changes` submits, cancels and adopts batches. `upkeep`
sweeps up after drops, and applies row deletion policies.
"""
