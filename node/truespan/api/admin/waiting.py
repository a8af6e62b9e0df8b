"""WaitOperation. Another server may be running the operation, so this watches its record."""

import asyncio
import contextlib

from truespan.api.admin.operations import Operations
from truespan.api.messages import Message, operations_pb
from truespan.errors import InvalidArgument
from truespan.runtime.clock import SECOND_NS

_POLL_S = 0.1
_LONGEST_WAIT_S = 3600


class Waiting:
    def __init__(self, operations: Operations) -> None:
        self._operations = operations

    async def wait_operation(self, request: Message) -> Message:
        """The operation once it is done, or as it stands when the request's `timeout` is over."""
        wait_s: float = _LONGEST_WAIT_S
        if request.HasField("timeout"):
            wait_s = min(wait_s, request.timeout.seconds + request.timeout.nanos / SECOND_NS)
        if wait_s < 0:
            raise InvalidArgument("timeout must not be negative")
        get = operations_pb.GetOperationRequest(name=request.name)
        operation = await self._operations.get_operation(get)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                while not operation.done:
                    await asyncio.sleep(_POLL_S)
                    operation = await self._operations.get_operation(get)
        return operation
