"""Read-write transactions, at the gateway that holds them."""

import asyncio
import contextlib
from collections.abc import AsyncGenerator, AsyncIterator, Sequence

from truespan.api.data.held import Committed, Ending, Held, HeldTransactions
from truespan.api.data.sessions import Session
from truespan.api.data.statements import SCHEMA_ERRORS, Change, Sql, Statements, schema_of
from truespan.api.data.tokens import (
    PRECOMMIT_TOKEN,
    Resume,
    decode_transaction,
    encode_transaction,
    fingerprint,
)
from truespan.api.detached import Detached
from truespan.api.encoding.mutations import decode_mutations
from truespan.api.encoding.results import Responder, Result, result_set
from truespan.api.messages import Message, spanner_pb
from truespan.api.status import status_of
from truespan.errors import (
    Aborted,
    AlreadyExists,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
    OutcomeUnknown,
    TruespanError,
    Unavailable,
)
from truespan.placement.database import Database
from truespan.runtime.tasks import Tasks
from truespan.schema.writes.mutations import commit_mutations
from truespan.sql.formulas import compile_formula
from truespan.tablet.protocol import OUTCOME_RETENTION_NS
from truespan.transaction.gateway import Gateway
from truespan.transaction.identifier import TransactionId
from truespan.transaction.read_write import ReadWriteTransaction

_CONSTRAINT_ERRORS = (AlreadyExists, FailedPrecondition, NotFound)


class ReadWrite:
    def __init__(
        self, gateway: Gateway, statements: Statements, held: HeldTransactions, tasks: Tasks
    ) -> None:
        self._gateway = gateway
        self._statements = statements
        self._held = held
        self._tasks = tasks

    async def begin(self, session: Session, options: Message) -> Message:
        held = await self._begin(session, options)
        transaction = spanner_pb.Transaction(id=_id_of(held))
        _add_precommit_token(held, transaction)
        return transaction

    async def execute(
        self, session: Session, request: Message, respond: Responder, id: TransactionId | None
    ) -> AsyncGenerator[Message, None]:
        """With no `id`, the statement begins the transaction."""
        resume = Resume.of(request)
        if resume and id is None:
            raise InvalidArgument("The resume_token belongs to a different transaction")
        held = self._find(id) if id else await self._begin(session, request.transaction.begin)
        is_known_to_client, result = id is not None, None
        try:
            with held.working():
                result = await self._result(held, request, resume)
            async with contextlib.aclosing(respond(result, request, held.changes)) as messages:
                while True:
                    with held.working():
                        async with self._unless_stale(held.transaction.database):
                            held.check()
                            message = await anext(messages)
                    is_last = getattr(message, "last", True)
                    if not is_known_to_client:
                        message.metadata.transaction.id = _id_of(held)
                    _add_precommit_token(held, message)
                    is_known_to_client = True
                    yield message
                    if is_last:
                        return
        except FailedPrecondition as error:
            if result and result.has_written:  # DML that seems to have failed must not commit.
                held.fail(error)
            raise
        finally:
            if not is_known_to_client:
                self._held.end(held, None)  # The client has no id to roll back with.

    async def execute_batch(
        self, session: Session, request: Message, id: TransactionId | None
    ) -> Message:
        if not request.statements:
            raise InvalidArgument("ExecuteBatchDml needs at least one statement")
        held = self._find(id) if id else await self._begin(session, request.transaction.begin)
        response = spanner_pb.ExecuteBatchDmlResponse()
        try:
            with held.working():
                _admit(held, request, request.last_statements)
                response.CopyFrom(
                    await held.once(
                        request.seqno,
                        fingerprint(request),
                        lambda: self._run_batch(held, request.statements),
                    )
                )
        finally:
            if id is None and not response.result_sets:
                self._held.end(held, None)  # The id travels in the first result set.
        if response.result_sets:
            if id is None:
                response.result_sets[0].metadata.transaction.id = _id_of(held)
            _add_precommit_token(held, response.result_sets[0])
            _add_precommit_token(held, response)
        return response

    async def commit(
        self, session: Session, id: TransactionId, mutations: Sequence[Message]
    ) -> Committed:
        """A repeat gets the same answer, and its mutations are not looked at."""
        match self._held.find(id):
            case Held() as held:
                if held.committing is None:
                    held.committing = Detached(self._tasks, self._commit(held, mutations))
                return await held.committing.result()
            case Committed() as committed:
                return committed
            case TruespanError() as error:
                raise error
        return await self.outcome(session, id)

    async def outcome(self, session: Session, id: TransactionId) -> Committed:
        database = await self._gateway.catalog.database(session.database)
        try:
            return Committed(await self._gateway.outcome(database, id))
        except OutcomeUnknown as error:
            if self._gateway.truetime.after(id.began_ns + OUTCOME_RETENTION_NS):
                raise  # It will never be known, so the client must stop asking.
            raise _ask_again(error) from None

    async def commit_single_use(self, session: Session, mutations: Sequence[Message]) -> Committed:
        self._held.vacate(session)
        return await self._gateway.run(
            session.database, lambda transaction: self.apply(transaction, mutations)
        )

    async def rollback(self, id: TransactionId) -> None:
        found = self._held.find(id)
        if isinstance(found, Held):
            if found.committing is None:
                self._held.end(found, FailedPrecondition("The transaction has been rolled back"))
                return
            with contextlib.suppress(Aborted, *SCHEMA_ERRORS, AlreadyExists):
                found = await found.committing.result()
        if isinstance(found, Committed):
            raise _already_committed()

    async def _begin(self, session: Session, options: Message) -> Held:
        previous = None
        if encoded := options.read_write.multiplexed_session_previous_transaction_id:
            decoded = decode_transaction(session.database, encoded)
            previous = decoded if isinstance(decoded, TransactionId) else None
        database = await self._gateway.catalog.database(session.database)
        previous = self._held.vacate(session) or previous
        self._held.check_room()
        return self._held.add(self._gateway.begin(database, previous), session)

    def _find(self, id: TransactionId) -> Held:
        match self._held.find(id):
            case Held() as held:
                return held
            case Committed():
                raise _already_committed()
            case TruespanError() as error:
                raise error
        raise Aborted("Transaction was aborted: its server restarted, or no longer has it")

    async def _result(self, held: Held, request: Message, resume: Resume | None) -> Result:
        async with self._unless_stale(database := held.transaction.database):
            statement = await self._statements.prepare(database, request)
        _admit(held, request, getattr(request, "last_statement", False))
        position = resume.position if resume else b""
        if isinstance(statement, Sql) and statement.is_dml and not statement.only_plans:
            change = await held.once(
                request.seqno, fingerprint(request), lambda: self._change(held, statement)
            )
            return statement.result_of(change, position)
        held.check_accepts_statements()
        if resume and resume.anchor != held.changes:
            raise Aborted("Transaction was aborted: it changed rows under a read that was resumed")
        return statement.result(held.transaction, position)

    async def _change(self, held: Held, statement: Sql) -> Change:
        try:
            async with self._unless_stale(held.transaction.database):
                return await statement.change(held.transaction)
        except _CONSTRAINT_ERRORS as error:
            held.fail(error)
            raise

    async def _run_batch(self, held: Held, requests: Sequence[Message]) -> Message:
        response = spanner_pb.ExecuteBatchDmlResponse()
        response.status.SetInParent()
        try:
            for number, request in enumerate(requests):
                async with self._unless_stale(database := held.transaction.database):
                    statement = await self._statements.prepare_sql(database, request)
                if not statement.is_dml:
                    raise InvalidArgument(f"Statement {number} of the batch is not DML")
                change = (await self._change(held, statement)).without_rows()
                response.result_sets.append(await result_set(statement.result_of(change)))
                await asyncio.sleep(0)  # A long batch must not cost a lease.
        except (Aborted, Unavailable):
            raise  # Every client retries on the call's own status, but not all on the batch's.
        except TruespanError as error:
            response.status.CopyFrom(status_of(error))
        return response

    async def _commit(self, held: Held, mutations: Sequence[Message]) -> Committed:
        ending: Ending | None = None
        try:
            async with held.turn:
                held.check()
                ending = await self.apply(held.transaction, mutations)
                return ending
        except (OutcomeUnknown, Unavailable) as error:
            raise _ask_again(error) from None
        except TruespanError as error:
            ending = error
            raise
        finally:
            self._held.end(held, ending)

    async def apply(
        self, transaction: ReadWriteTransaction, messages: Sequence[Message]
    ) -> Committed:
        """Commits the transaction with these mutations added."""
        async with self._unless_stale(transaction.database):
            schema = schema_of(transaction.database)
            mutations = await decode_mutations(schema, messages)
            timestamp_ns = await commit_mutations(transaction, schema, mutations, compile_formula)
            return Committed(timestamp_ns, transaction.mutation_count)

    @contextlib.asynccontextmanager
    async def _unless_stale(self, used: Database) -> AsyncIterator[None]:
        """An error that may come of an outdated schema becomes an abort, and so a retry."""
        try:
            yield
        except SCHEMA_ERRORS:
            current = await self._gateway.catalog.database(used.name, refresh=True)
            if (current.id, current.version) != (used.id, used.version):
                raise Aborted("Transaction was aborted: the schema has changed") from None
            raise


def _admit(held: Held, request: Message, is_last: bool) -> None:
    """After a statement that was marked as the last, only a repeat of it is let in."""
    if held.last_statement and held.last_statement != fingerprint(request):
        raise FailedPrecondition("A statement cannot follow one that was marked last_statement")
    if is_last:
        held.last_statement = fingerprint(request)


def _id_of(held: Held) -> bytes:
    return encode_transaction(held.session.database, held.transaction.id)


def _add_precommit_token(held: Held, message: Message) -> None:
    if held.session.multiplexed:
        held.precommit_sequence += 1
        message.precommit_token.precommit_token = PRECOMMIT_TOKEN
        message.precommit_token.seq_num = held.precommit_sequence


def _already_committed() -> FailedPrecondition:
    return FailedPrecondition("The transaction has already been committed")


def _ask_again(error: TruespanError) -> Unavailable:
    """Clients repeat a Commit on UNAVAILABLE, and the repeat asks the database for the outcome."""
    return Unavailable(f"{error}. Repeat the Commit to learn its outcome")
