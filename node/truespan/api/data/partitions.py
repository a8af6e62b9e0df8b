"""PartitionRead and PartitionQuery: a statement divided where its rows change groups."""

import itertools

from truespan.api.data.statements import Sql, Statements
from truespan.api.data.tokens import Partition, fingerprint
from truespan.api.messages import Message, spanner_pb
from truespan.errors import InvalidArgument
from truespan.placement.database import Database
from truespan.storage.spans import Span, overlaps
from truespan.transaction.snapshot import Snapshot

_USUAL_MAX_PARTITIONS = 10_000


async def partition(statements: Statements, snapshot: Snapshot, request: Message) -> Message:
    """A token holds only the timestamp and a range of keys, so it works on any server."""
    database, options = snapshot.database, request.partition_options
    if options.max_partitions < 0 or options.partition_size_bytes < 0:
        raise InvalidArgument("max_partitions and partition_size_bytes must not be negative")
    statement = await statements.prepare(database, request, partitioned=True)
    if isinstance(statement, Sql) and statement.is_dml:
        raise InvalidArgument("PartitionQuery cannot run DML: use a partitioned DML transaction")
    most = options.max_partitions or _USUAL_MAX_PARTITIONS
    response, issued_for = spanner_pb.PartitionResponse(), fingerprint(request)
    for span in _divide(database, await statement.partition_spans(snapshot), most):
        token = Partition(snapshot.timestamp_ns, span).encode(issued_for)
        response.partitions.add(partition_token=token)
    return response


def partition_of(request: Message, timestamp_ns: int | None) -> Span | None:
    """The keys that the request keeps to. `timestamp_ns` is that of its read-only transaction."""
    if request.partition_token and getattr(request, "limit", 0):
        raise InvalidArgument("A read with a partition_token cannot have a limit")
    if (share := Partition.of(request)) is None:
        if request.data_boost_enabled:
            raise InvalidArgument("data_boost_enabled needs a partition_token")
        return None
    if share.timestamp_ns != timestamp_ns:
        raise InvalidArgument("The partition_token belongs to a different transaction")
    return share.span


def _divide(database: Database, wanted: list[Span], most: int) -> list[Span]:
    """There is always one part, since clients learn a result's columns by running it."""
    if not wanted:
        return [(b"", b"")]
    hull = wanted[0][0], wanted[-1][1]
    starts = [part[0] for _, part in database.location.cut(hull) if overlaps(wanted, part)]
    step = -(-len(starts) // most)
    return list(itertools.pairwise([*starts[::step], hull[1]]))
