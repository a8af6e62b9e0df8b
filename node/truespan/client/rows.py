"""Rows out of and into a database, through Spanner's own API."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from truespan.api.encoding.values import append_values
from truespan.api.lifecycle_protocol import TableShape
from truespan.api.messages import spanner_pb, timestamp
from truespan.client.connection import SPANNER, Connection
from truespan.client.streams import Row, assemble, stream


class Part(NamedTuple):
    transaction: bytes
    token: bytes


class Session:
    def __init__(self, connection: Connection, database: str) -> None:
        self._connection = connection
        request = spanner_pb.CreateSessionRequest(database=database, session={"multiplexed": True})
        created = connection.call(f"{SPANNER}CreateSession", request)
        self.name = str(spanner_pb.Session.FromString(created).name)

    def partition(self, table: TableShape, timestamp_ns: int) -> list[Part]:
        """In key order: one for each run of its rows that is in one group."""
        request = spanner_pb.PartitionReadRequest(
            **self._all_of(table), transaction={"begin": _snapshot(timestamp_ns)}
        )
        answer = spanner_pb.PartitionResponse.FromString(
            self._connection.call(f"{SPANNER}PartitionRead", request)
        )
        return [Part(answer.transaction.id, each.partition_token) for each in answer.partitions]

    def read(self, table: TableShape, timestamp_ns: int, part: Part | None = None) -> Iterator[Row]:
        """In key order. Any session of the database can read a part."""
        request = spanner_pb.ReadRequest(
            **self._all_of(table), transaction={"single_use": _snapshot(timestamp_ns)}
        )
        if part is not None:
            request.transaction.id, request.partition_token = part
        messages = stream(self._connection, "StreamingRead", request, spanner_pb.PartialResultSet)
        return assemble(messages, len(table.columns))

    def write(
        self, table: str, columns: Sequence[str], rows: Iterable[Row], update: bool = False
    ) -> None:
        self.write_all(table, [(columns, rows)], update)

    def write_all(
        self, table: str, runs: Iterable[tuple[Sequence[str], Iterable[Row]]], update: bool = False
    ) -> None:
        """One commit. It overwrites, so repeating one whose outcome was lost does no harm."""
        request = spanner_pb.CommitRequest(
            session=self.name, single_use_transaction={"read_write": {}}
        )
        for columns, rows in runs:
            mutation = request.mutations.add()
            write = mutation.update if update else mutation.insert_or_update
            write.table = table
            write.columns.extend(columns)
            for row in rows:
                append_values(write.values.add().values, row)
        self._connection.call(f"{SPANNER}Commit", request)

    def _all_of(self, table: TableShape) -> dict[str, Any]:
        everything = {"columns": table.columns, "key_set": {"all_": True}}
        return {"session": self.name, "table": table.name, **everything}


def _snapshot(timestamp_ns: int) -> dict[str, Any]:
    return {"read_only": {"read_timestamp": timestamp(timestamp_ns)}}
