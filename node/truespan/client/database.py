"""One database's calls. Each is repeated through the loss of a server, where that is safe."""

import contextlib
import functools
import itertools
import secrets
import time
from collections.abc import Iterator, Sequence
from typing import Any

from truespan.api import names
from truespan.api.messages import Message, database_pb, operations_pb, spanner_pb
from truespan.client.connection import DATABASES, GET_OPERATION, SPANNER, Connection, has_succeeded
from truespan.client.rows import Session
from truespan.client.streams import Row, assemble, stream
from truespan.errors import AlreadyExists, Internal, OutcomeUnknown, TruespanError, Unavailable

_FIRST_POLL_S, _LONGEST_POLL_S = 0.01, 0.5
_NO_VERDICT = (Unavailable, Internal, TruespanError)
"""The last is for a status that has no class of its own."""


class Answer:
    """`stats` are there once the rows have been read."""

    def __init__(self, messages: Iterator[Message]) -> None:
        first = next(messages)
        self.fields: list[Message] = list(first.metadata.row_type.fields)
        self.stats = spanner_pb.ResultSetStats()
        every = map(self._note_stats, itertools.chain([first], messages))
        self.rows: Iterator[Row] = assemble(every, max(1, len(self.fields)))

    def _note_stats(self, message: Message) -> Message:
        self.stats.MergeFrom(message.stats)
        return message


class Client:
    def __init__(self, connection: Connection, database: str) -> None:
        self.database = names.DATABASE.check(database)
        self._connection = connection
        self._sequence = itertools.count(1)

    def execute(self, sql: str, transaction: dict[str, Any], mode: str = "NORMAL") -> Answer:
        request = spanner_pb.ExecuteSqlRequest(
            session=self._session,
            sql=sql,
            transaction=transaction,
            query_mode=mode,
            seqno=next(self._sequence),
        )
        reply = spanner_pb.PartialResultSet
        return Answer(stream(self._connection, "ExecuteStreamingSql", request, reply))

    def begin(self, options: dict[str, Any]) -> bytes:
        request = spanner_pb.BeginTransactionRequest(session=self._session, options=options)
        [transaction] = stream(
            self._connection, "BeginTransaction", request, spanner_pb.Transaction
        )
        return bytes(transaction.id)

    def commit(self, id: bytes) -> str:
        """Returns its timestamp."""
        request = spanner_pb.CommitRequest(session=self._session, transaction_id=id)
        try:
            [response] = stream(self._connection, "Commit", request, spanner_pb.CommitResponse)
        except TruespanError as error:
            if type(error) not in _NO_VERDICT:
                raise
            raise OutcomeUnknown(f"it may or may not have committed: {error}") from None
        return str(response.commit_timestamp.ToJsonString())

    def roll_back(self, id: bytes) -> None:
        request = spanner_pb.RollbackRequest(session=self._session, transaction_id=id)
        with contextlib.suppress(TruespanError):  # Its locks lapse in any case.
            self._connection.call(SPANNER + "Rollback", request, patience_s=0)

    def create_database(self, sql: str, ddl: Sequence[str] = ()) -> None:
        parent = names.parent(self.database)
        request = database_pb.CreateDatabaseRequest(
            parent=parent, create_statement=sql, extra_statements=ddl
        )
        created = self._connection.call(DATABASES + "CreateDatabase", request)
        self._wait_for(operations_pb.Operation.FromString(created).name)

    def alter(self, sql: str) -> None:
        id = f"sql_{secrets.token_hex(8)}"
        request = database_pb.UpdateDatabaseDdlRequest(
            database=self.database, statements=[sql], operation_id=id
        )
        try:
            self._connection.call(DATABASES + "UpdateDatabaseDdl", request)
        except AlreadyExists as error:
            if id not in str(error):  # Otherwise an earlier try got through.
                raise
        self._wait_for(f"{self.database}/operations/{id}")

    def ddl(self) -> list[str]:
        request = database_pb.GetDatabaseDdlRequest(database=self.database)
        answer = self._connection.call(DATABASES + "GetDatabaseDdl", request)
        return list(database_pb.GetDatabaseDdlResponse.FromString(answer).statements)

    @functools.cached_property
    def _session(self) -> str:
        """Made on first use, since the first statement may create the database."""
        return Session(self._connection, self.database).name

    def _wait_for(self, name: str) -> None:
        request, pause_s = operations_pb.GetOperationRequest(name=name), _FIRST_POLL_S
        while True:
            operation = operations_pb.Operation.FromString(
                self._connection.call(GET_OPERATION, request)
            )
            if has_succeeded(operation):
                return
            time.sleep(pause_s)
            pause_s = min(2 * pause_s, _LONGEST_POLL_S)
