"""Long-running operations. Each is a stored record, so a client may poll any server."""

import contextlib
import logging
import re
import secrets
from collections.abc import Awaitable, Callable

from truespan.api.admin.schema_operations import operation_of
from truespan.api.detached import Detached
from truespan.api.messages import Empty, Message, operations_pb
from truespan.api.paging import page
from truespan.api.records import Records
from truespan.api.status import status_of
from truespan.errors import (
    AlreadyExists,
    InvalidArgument,
    NotFound,
    OutcomeUnknown,
    TruespanError,
    Unavailable,
)
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.tasks import Tasks
from truespan.sql.online.changes import SchemaChanges
from truespan.sql.online.jobs import Job
from truespan.transaction.gateway import Gateway

log = logging.getLogger(__name__)

_DONE_LIFETIME_NS = 7 * 24 * 3600 * SECOND_NS
_RUNNING_LIFETIME_NS = 300 * SECOND_NS
"""Longer than any work takes to begin, so that one whose server died is not polled for ever."""
_OPERATION_ID = re.compile(r"[a-z][a-z0-9_]{1,127}")

Work = Callable[[], Awaitable[tuple[Message, Message]]]
"""Gives an operation's metadata and its response."""

Begin = Callable[[str], Awaitable[Message]]
"""Gives the operation of that name. One that is not done must keep its own record up to date."""


class Operations:
    def __init__(self, gateway: Gateway, tasks: Tasks) -> None:
        self.records = Records(gateway, "operation", operations_pb.Operation)
        self.schema_changes = SchemaChanges(gateway, tasks, self._announce)
        self._tasks = tasks

    async def run(self, resource: str, work: Work, operation_id: str = "") -> Message:
        """Returns the finished operation. A client that names it can repeat the call safely."""

        async def begin(name: str) -> Message:
            metadata, response = await work()
            operation = operations_pb.Operation(name=name, done=True)
            operation.metadata.Pack(metadata)
            operation.response.Pack(response)
            return operation

        return await self.start(resource, begin, operation_id)

    async def start(self, resource: str, begin: Begin, operation_id: str = "") -> Message:
        if operation_id and not _OPERATION_ID.fullmatch(operation_id):
            raise InvalidArgument(
                f"Invalid operation_id {operation_id!r}: it must match {_OPERATION_ID.pattern}"
            )
        name = f"{resource}/operations/{operation_id or '_auto_op_' + secrets.token_hex(8)}"
        run = self._run_once if operation_id else self._run
        return await Detached(self._tasks, run(name, begin)).result()

    async def get_operation(self, request: Message) -> Message:
        if (operation := await self.records.get(request.name)) is None:
            raise NotFound(f"Operation not found: {request.name}")
        return operation

    async def list_operations(self, request: Message) -> Message:
        prefix = request.name.removesuffix("/operations") + "/operations/"
        operations, token = page(request, await self.records.under(prefix))
        return operations_pb.ListOperationsResponse(operations=operations, next_page_token=token)

    async def delete_operation(self, request: Message) -> Message:
        await self.get_operation(request)
        await self.records.delete(request.name)
        return Empty()

    async def cancel_operation(self, request: Message) -> Message:
        """The API promises only an attempt. All but schema changes are one atomic step."""
        await self.get_operation(request)
        await self.schema_changes.cancel(request.name)
        return Empty()

    def _announce(self, job: Job) -> dict[str, bytes]:
        return self.records.encode(operation_of(job), lifetime_ns=_DONE_LIFETIME_NS)

    async def _run_once(self, name: str, begin: Begin) -> Message:
        operation = operations_pb.Operation(name=name)
        try:
            await self.records.put(operation, create=True, lifetime_ns=_RUNNING_LIFETIME_NS)
        except AlreadyExists:
            raise AlreadyExists(f"Operation already exists: {operation.name}") from None
        try:
            return await self._run(name, begin)
        except OutcomeUnknown as error:
            operation.error.CopyFrom(status_of(error))
            return await self._finish(operation)
        except TruespanError:
            with contextlib.suppress(TruespanError):
                await self.records.delete(operation.name)  # Nothing happened: free its name.
            raise

    async def _run(self, name: str, begin: Begin) -> Message:
        operation = await begin(name)
        return await self._finish(operation) if operation.done else operation

    async def _finish(self, operation: Message) -> Message:
        operation.done = True
        try:
            await self.records.put(operation, lifetime_ns=_DONE_LIFETIME_NS)
        except (Unavailable, OutcomeUnknown) as error:
            # An error here would have the client repeat work that is done.
            log.warning("%s finished but was not recorded: %s", operation.name, error)
        return operation
