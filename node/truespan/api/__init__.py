"""The Cloud Spanner gRPC API: Spanner, InstanceAdmin, DatabaseAdmin and Operations.

Any server answers any call, so as little as possible lives in one server's memory. A multiplexed
session is only a name, a read-only transaction's id is its timestamp, and a resume token holds a
timestamp and a position. Instances, operations and regular sessions are records in the root group.

Only a read-write transaction has a home: the gateway that began it and buffers its writes. A call
that arrives elsewhere is forwarded. If the home is gone, a statement aborts, and a commit asks the
database for the durable outcome.

A call passes through `admission` (what there is no time for is refused), `dispatch` (metrics,
errors), `parsing`, `options` (what is not implemented is refused by name) and then the handler that
`services` names: in `data` for calls on rows, and otherwise in `admin`.
"""
