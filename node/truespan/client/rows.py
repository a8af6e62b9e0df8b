"""Rows out of and into a database, through Spanner's own API."""

from collections.abc import Iterable, Iterator, Sequence

from truespan.api.lifecycle_protocol import TableShape
from truespan.api.messages import spanner_pb, timestamp
from truespan.api.values import append_values
from truespan.client.connection import SPANNER, Connection
from truespan.client.streams import Row, assemble, stream


class Session:
    def __init__(self, connection: Connection, database: str) -> None:
        self._connection = connection
        request = spanner_pb.CreateSessionRequest(database=database, session={"multiplexed": True})
        created = connection.call(f"{SPANNER}CreateSession", request)
        self.name = str(spanner_pb.Session.FromString(created).name)

    def read(self, table: TableShape, timestamp_ns: int) -> Iterator[Row]:
        """In key order."""
        then = {"single_use": {"read_only": {"read_timestamp": timestamp(timestamp_ns)}}}
        request = spanner_pb.ReadRequest(
            session=self.name,
            table=table.name,
            columns=table.columns,
            key_set={"all_": True},
            transaction=then,
        )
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
