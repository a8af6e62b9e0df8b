"""The Spanner service's data calls. Each goes to its kind of transaction, here or at its home."""

import contextlib

from truespan.api.data.batch_write import batch_write
from truespan.api.data.directions import is_directed
from truespan.api.data.forwarding import Forwarding, Responses
from truespan.api.data.held import HeldTransactions
from truespan.api.data.partitioned_dml import PartitionedDml
from truespan.api.data.partitions import partition_of
from truespan.api.data.read_only import ReadOnly
from truespan.api.data.read_write import ReadWrite
from truespan.api.data.sessions import Session, Sessions
from truespan.api.data.statements import Statements
from truespan.api.data.tokens import decode_transaction, is_partitioned_dml, new_partitioned_dml
from truespan.api.encoding.results import at_once, in_parts
from truespan.api.messages import Empty, Message, spanner_pb, timestamp
from truespan.api.parsing import parse
from truespan.errors import Aborted, FailedPrecondition, InvalidArgument, Unimplemented
from truespan.runtime.rpc import Rpc, Unreachable
from truespan.runtime.slowest import Slowest
from truespan.runtime.tasks import Tasks
from truespan.transaction.gateway import Gateway
from truespan.transaction.identifier import TransactionId

METHODS = {
    "Read": (spanner_pb.ReadRequest, spanner_pb.ResultSet),
    "StreamingRead": (spanner_pb.ReadRequest, spanner_pb.PartialResultSet),
    "ExecuteSql": (spanner_pb.ExecuteSqlRequest, spanner_pb.ResultSet),
    "ExecuteStreamingSql": (spanner_pb.ExecuteSqlRequest, spanner_pb.PartialResultSet),
    "ExecuteBatchDml": (spanner_pb.ExecuteBatchDmlRequest, spanner_pb.ExecuteBatchDmlResponse),
    "Commit": (spanner_pb.CommitRequest, spanner_pb.CommitResponse),
    "Rollback": (spanner_pb.RollbackRequest, Empty),
}
"""The request and response of each method that may have to be forwarded."""

_CHARACTERS_NOTED = 1_000
_STATEMENTS_NOTED = 10


class Spanner:
    def __init__(
        self,
        gateway: Gateway,
        rpc: Rpc,
        sessions: Sessions,
        held: HeldTransactions,
        tasks: Tasks,
        queries: Slowest[tuple[str, str]],
    ) -> None:
        statements = Statements()
        self._me = rpc.me
        self._sessions = sessions
        self._held = held
        self._queries = queries
        self._read_only = ReadOnly(gateway, statements)
        self._read_write = ReadWrite(gateway, statements, held, tasks)
        self._partitioned_dml = PartitionedDml(gateway, statements, self._read_write)
        self._forwarding = Forwarding(rpc, self._serve_forwarded)

    async def begin_transaction(self, request: Message) -> Message:
        session = await self._sessions.use(request.session)
        if (mode := _mode(request.options)) == "read_write":
            return await self._read_write.begin(session, request.options)
        self._held.vacate(session)
        if mode == "partitioned_dml":
            return spanner_pb.Transaction(id=new_partitioned_dml(session.database))
        return await self._read_only.begin(session.database, request.options.read_only)

    async def read(self, request: Message) -> Message:
        return await _only(self._execute("Read", request))

    def streaming_read(self, request: Message) -> Responses:
        return self._execute("StreamingRead", request)

    async def execute_sql(self, request: Message) -> Message:
        return await _only(self._execute("ExecuteSql", request, is_noted=True))

    def execute_streaming_sql(self, request: Message) -> Responses:
        return self._execute("ExecuteStreamingSql", request, is_noted=True)

    async def execute_batch_dml(self, request: Message) -> Message:
        session = await self._sessions.use(request.session)
        id = _selected(session, request.transaction)
        if isinstance(id, int) or not (id or request.transaction.begin.HasField("read_write")):
            raise InvalidArgument(
                "ExecuteBatchDml needs a read-write transaction that is not single-use"
            )
        if id and id.gateway != self._me:
            return await _only(self._forward_statement(id, "ExecuteBatchDml", request))
        started_ns, failures = self._queries.raw_ns(), 1
        try:
            response = await self._read_write.execute_batch(session, request, id)
            failures = int(response.status.code != 0)
            return response
        finally:
            texts = dict.fromkeys(each.sql for each in request.statements[:_STATEMENTS_NOTED])
            self._note(session, "; ".join(texts), started_ns, failures)

    async def partition_read(self, request: Message) -> Message:
        session = await self._sessions.use(request.session)
        id = _selected(session, request.transaction)
        if isinstance(id, TransactionId) or not (
            id is not None or request.transaction.begin.HasField("read_only")
        ):
            raise InvalidArgument("Partitions need a read-only transaction that is not single-use")
        return await self._read_only.partition(session.database, request, id)

    partition_query = partition_read

    async def batch_write(self, request: Message) -> Responses:
        session = await self._sessions.use(request.session)
        async with contextlib.aclosing(
            batch_write(self._read_write, session, request)
        ) as responses:
            async for response in responses:
                yield response

    async def commit(self, request: Message) -> Message:
        session = await self._sessions.use(request.session)
        if request.HasField("transaction_id"):
            id = decode_transaction(session.database, request.transaction_id)
            if isinstance(id, int):
                raise FailedPrecondition("A read-only transaction cannot be committed")
            if id.gateway == self._me:
                committed = await self._read_write.commit(session, id, request.mutations)
            else:
                with contextlib.suppress(Unreachable):
                    return await _only(self._forward(id, "Commit", request))
                committed = await self._read_write.outcome(session, id)
        elif request.single_use_transaction.HasField("read_write"):
            committed = await self._read_write.commit_single_use(session, request.mutations)
        else:
            raise InvalidArgument(
                "Commit needs a transaction_id or a read-write single_use_transaction"
            )
        response = spanner_pb.CommitResponse(commit_timestamp=timestamp(committed.timestamp_ns))
        if request.return_commit_stats and committed.mutation_count is not None:
            response.commit_stats.mutation_count = committed.mutation_count
        return response

    async def rollback(self, request: Message) -> Message:
        session = await self._sessions.use(request.session)
        try:
            id = decode_transaction(session.database, request.transaction_id)
        except InvalidArgument:
            return Empty()  # The API defines the rollback of an unknown transaction as a success.
        if isinstance(id, int):
            return Empty()
        if id.gateway == self._me:
            await self._read_write.rollback(id)
        else:
            with contextlib.suppress(Unreachable):  # Its locks will lapse without our help.
                await _only(self._forward(id, "Rollback", request))
        return Empty()

    async def _execute(self, method: str, request: Message, is_noted: bool = False) -> Responses:
        session = await self._sessions.use(request.session)
        started_ns, failures = self._queries.raw_ns(), 1
        try:
            async with contextlib.aclosing(self._route(session, method, request)) as responses:
                async for response in responses:
                    yield response
            failures = 0
        finally:
            if is_noted:
                self._note(session, request.sql, started_ns, failures)

    def _note(self, session: Session, sql: str, started_ns: int, failures: int) -> None:
        text = sql if len(sql) <= _CHARACTERS_NOTED else f"{sql[:_CHARACTERS_NOTED]}…"
        self._queries.note((session.database, text), started_ns, failures)

    def _route(self, session: Session, method: str, request: Message) -> Responses:
        request_class, response_class = METHODS[method]
        streams = response_class is spanner_pb.PartialResultSet
        respond, selector = in_parts if streams else at_once, request.transaction
        is_sql = request_class is spanner_pb.ExecuteSqlRequest
        if is_sql and is_partitioned_dml(session.database, selector.id):
            _refuse_read_only_options(request)
            return self._partitioned_dml.execute(session.database, request, streams)
        id = _selected(session, selector)
        if isinstance(id, int):
            return self._read_only.execute(session.database, request, respond, id)
        if id is None and not selector.begin.HasField("read_write"):
            self._held.vacate(session)
            return self._read_only.execute(session.database, request, respond, None)
        _refuse_read_only_options(request)
        if id is not None and id.gateway != self._me:
            return self._forward_statement(id, method, request)
        return self._read_write.execute(session, request, respond, id)

    def _forward(self, id: TransactionId, method: str, request: Message) -> Responses:
        return self._forwarding.call(id.gateway, method, request, METHODS[method][1])

    async def _forward_statement(
        self, id: TransactionId, method: str, request: Message
    ) -> Responses:
        try:
            async with contextlib.aclosing(self._forward(id, method, request)) as responses:
                async for response in responses:
                    yield response
        except Unreachable:
            raise Aborted("Transaction was aborted: the server that held it is gone") from None

    async def _serve_forwarded(self, method: str, payload: bytes) -> Responses:
        if method not in METHODS:
            raise Unimplemented(f"The transaction's server does not support {method}")
        request = await parse(METHODS[method][0], payload)
        if method == "Commit":
            yield await self.commit(request)
        elif method == "Rollback":
            yield await self.rollback(request)
        elif method == "ExecuteBatchDml":
            yield await self.execute_batch_dml(request)
        else:
            async with contextlib.aclosing(self._execute(method, request)) as responses:
                async for response in responses:
                    yield response


def _selected(session: Session, selector: Message) -> TransactionId | int | None:
    """The transaction that has begun already, if the selector names one."""
    choice = selector.WhichOneof("selector")
    if choice == "id":
        return decode_transaction(session.database, selector.id)
    mode = choice and _mode(getattr(selector, choice))
    if mode == "partitioned_dml":
        raise InvalidArgument("A partitioned DML transaction must be begun with BeginTransaction")
    if mode == "read_write" and choice == "single_use":
        raise InvalidArgument(
            "A single-use read-write transaction can only be used in Commit: a statement in one "
            "could not be repeated safely"
        )
    return None


def _mode(options: Message) -> str:
    mode: str | None = options.WhichOneof("mode")
    if mode is None:
        raise InvalidArgument("TransactionOptions must have read_write or read_only")
    if mode != "read_write" and options.isolation_level == options.REPEATABLE_READ:
        raise InvalidArgument("REPEATABLE_READ can only be used in a read-write transaction")
    return mode


def _refuse_read_only_options(request: Message) -> None:
    if is_directed(request):
        raise InvalidArgument("Directed reads can only be performed in a read-only transaction")
    partition_of(request, None)


async def _only(responses: Responses) -> Message:
    [response] = [response async for response in responses]
    return response
