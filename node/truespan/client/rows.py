"""Rows out of and into a database, through Spanner's own API."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import grpc

from truespan.api.lifecycle_protocol import TableShape
from truespan.api.messages import Message, spanner_pb, timestamp
from truespan.api.values import append_values
from truespan.client.connection import SPANNER, Connection
from truespan.errors import Internal

Row = list[Any]


class Session:
    def __init__(self, connection: Connection, database: str) -> None:
        self._connection = connection
        request = spanner_pb.CreateSessionRequest(database=database, session={"multiplexed": True})
        created = connection.call(f"{SPANNER}CreateSession", request)
        self._name = spanner_pb.Session.FromString(created).name

    def read(self, table: TableShape, timestamp_ns: int) -> Iterator[Row]:
        """After a failure it goes on from its last key. A resume token would rescan the table."""
        key_positions = [table.columns.index(name) for name in table.key]
        last: Row | None = None

        def read_the_rest(channel: grpc.Channel) -> Iterator[Row]:
            nonlocal last
            if last is not None and not table.key:
                return  # Such a table has one row at most.
            request = spanner_pb.ReadRequest(
                session=self._name, table=table.name, columns=table.columns
            )
            options = request.transaction.single_use.read_only
            options.read_timestamp.CopyFrom(timestamp(timestamp_ns))
            if last is None:
                request.key_set.all_ = True
            else:
                rest = request.key_set.ranges.add()
                append_values(rest.start_open.values, [last[at] for at in key_positions])
                rest.end_closed.SetInParent()
            call: Any = channel.unary_stream(f"{SPANNER}StreamingRead")
            stream = call(request.SerializeToString())
            try:
                messages = map(spanner_pb.PartialResultSet.FromString, stream)
                for row in assemble(messages, len(table.columns)):
                    last = row
                    yield row
            finally:
                stream.cancel()

        return self._connection.persist(read_the_rest)

    def write(
        self, table: str, columns: Sequence[str], rows: Iterable[Row], update: bool = False
    ) -> None:
        self.write_all(table, [(columns, rows)], update)

    def write_all(
        self, table: str, runs: Iterable[tuple[Sequence[str], Iterable[Row]]], update: bool = False
    ) -> None:
        """One commit. It overwrites, so repeating one whose outcome was lost does no harm."""
        request = spanner_pb.CommitRequest(
            session=self._name, single_use_transaction={"read_write": {}}
        )
        for columns, rows in runs:
            mutation = request.mutations.add()
            write = mutation.update if update else mutation.insert_or_update
            write.table = table
            write.columns.extend(columns)
            for row in rows:
                append_values(write.values.add().values, row)
        self._connection.call(f"{SPANNER}Commit", request)


def assemble(messages: Iterable[Message], width: int) -> Iterator[Row]:
    pending: Row = []
    is_cut = is_whole = False
    for message in messages:
        values = [_plain(value) for value in message.values]
        if is_cut and values:
            values[0] = _joined(pending.pop(), values[0])
        pending += values
        is_cut, is_whole = message.chunked_value if values else is_cut, message.last
        ready = (len(pending) - is_cut) // width * width
        for start in range(0, ready, width):
            yield pending[start : start + width]
        del pending[:ready]
    if pending or not is_whole:
        raise Internal("the rows ended before their last message")


def _plain(value: Message) -> Any:
    match value.WhichOneof("kind"):
        case "null_value":
            return None
        case "list_value":
            return [_plain(each) for each in value.list_value.values]
        case "string_value" | "number_value" | "bool_value" as kind:
            return getattr(value, kind)
        case kind:
            raise Internal(f"a value of kind {kind} cannot be backed up; upgrade Truespan")


def _joined(first: Any, rest: Any) -> Any:
    """By the rules in `api/chunking.py`."""
    if isinstance(first, list) and first and rest and isinstance(first[-1], str | list):
        return [*first[:-1], _joined(first[-1], rest[0]), *rest[1:]]
    return first + rest
