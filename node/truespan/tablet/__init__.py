"""A server's replicas, and what a leader does for transactions.

`host` drives every replica of a server together: one fsync and one message for each peer serve all
that are ready. A `replica` joins a Paxos machine to its `store` and its replicated `state`.

While a replica leads it has a `tenure`, and a `manager` that keeps the lock table, assigns
timestamps, and takes either part in two-phase commit. Locks die with the tenure, except those of
prepared transactions, which are in the log. The `janitor` finishes what others have left undone.

Any replica serves `replica_reads` up to its `safe_time`. A leader's `sweeper` collects old
versions, and its `transfers` are its part in a move. Each replica's `trimmer` keeps its log short.

Left out: what keys and cells mean, and which group holds which keys.
"""
