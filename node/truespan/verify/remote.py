"""The workloads' client for a live universe. It retries nothing but a commit, for its answer."""

import asyncio
import contextlib
import itertools
import time
from collections.abc import Sequence
from random import Random
from typing import Any

import grpc

from truespan.api.messages import Message, database_pb, operations_pb, spanner_pb
from truespan.client.connection import DATABASES, GET_OPERATION, SPANNER, error_of, has_succeeded
from truespan.errors import Aborted, OutcomeUnknown, TruespanError
from truespan.verify.client import STALENESS_NS, Mode, Work

_CALL_S = 5.0
_COMMIT_TRIES = 3
_POLL_S = 0.2
_POLLS = 150


class RemoteClient:
    def __init__(self, channels: Sequence[grpc.aio.Channel], database: str, session: str) -> None:
        self._channels = channels
        self._database = database
        self._session = session
        self._random = Random()

    def now_ns(self) -> int:
        return time.monotonic_ns()

    async def transact(self, mode: Mode, work: Work) -> int:
        channel, sequence = self._random.choice(self._channels), itertools.count(1)
        begun = spanner_pb.Transaction()

        async def sql(statement: str, /, **parameters: int) -> list[list[Any]]:
            request = spanner_pb.ExecuteSqlRequest(
                session=self._session,
                transaction={"id": begun.id} if begun.id else {"begin": self._options(mode)},
                sql=statement,
                param_types={name: {"code": "INT64"} for name in parameters},
                seqno=next(sequence),
            )
            request.params.update({name: str(value) for name, value in parameters.items()})
            result = await _call(channel, SPANNER + "ExecuteSql", request, spanner_pb.ResultSet)
            begun.MergeFrom(result.metadata.transaction)
            return [list(map(_integers, row.values)) for row in result.rows]

        try:
            await work(sql)
        except (TruespanError, asyncio.CancelledError) as error:
            if mode is Mode.READ_WRITE and begun.id and not isinstance(error, Aborted):
                await self._roll_back(channel, begun.id)
            raise
        if mode is Mode.READ_WRITE:
            return await self._commit(channel, begun.id)
        return int(begun.read_timestamp.ToNanoseconds())

    async def alter(self, statement: str) -> None:
        channel, reply = self._random.choice(self._channels), operations_pb.Operation
        update = database_pb.UpdateDatabaseDdlRequest(
            database=self._database, statements=[statement]
        )
        operation = await _call(channel, DATABASES + "UpdateDatabaseDdl", update, reply)
        for _ in range(_POLLS):
            if has_succeeded(operation):
                return
            await asyncio.sleep(_POLL_S)
            request = operations_pb.GetOperationRequest(name=operation.name)
            operation = await _call(channel, GET_OPERATION, request, reply)
        raise OutcomeUnknown(f"{statement} has not finished")

    def _options(self, mode: Mode) -> dict[str, Any]:
        if mode is Mode.READ_WRITE:
            return {"read_write": {}}
        stale = {"exact_staleness": {"nanos": self._random.choice(STALENESS_NS)}}
        bound = {"strong": True} if mode is Mode.STRONG else stale
        return {"read_only": {"return_read_timestamp": True, **bound}}

    async def _commit(self, channel: grpc.aio.Channel, id: bytes) -> int:
        request = spanner_pb.CommitRequest(session=self._session, transaction_id=id)
        for _ in range(_COMMIT_TRIES):
            try:
                reply = await _call(channel, SPANNER + "Commit", request, spanner_pb.CommitResponse)
                return int(reply.commit_timestamp.ToNanoseconds())
            except Aborted:
                raise
            except TruespanError as error:
                channel, cause = self._random.choice(self._channels), f"{error.status}: {error}"
        raise OutcomeUnknown(cause)

    async def _roll_back(self, channel: grpc.aio.Channel, id: bytes) -> None:
        request = spanner_pb.RollbackRequest(session=self._session, transaction_id=id)
        with contextlib.suppress(grpc.RpcError):  # Its locks lapse in any case.
            await channel.unary_unary(SPANNER + "Rollback")(request.SerializeToString(), timeout=1)


async def _call(channel: grpc.aio.Channel, path: str, request: Message, reply: Any) -> Message:
    send: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(path)
    try:
        payload = await send(request.SerializeToString(), timeout=_CALL_S)
    except grpc.aio.AioRpcError as error:
        raise error_of(error.code().name, " ".join((error.details() or "").split())) from None
    return reply.FromString(payload)


def _integers(value: Message) -> Any:
    if value.HasField("list_value"):
        return list(map(_integers, value.list_value.values))
    return int(value.string_value)
