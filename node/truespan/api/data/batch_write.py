"""BatchWrite: groups of mutations, each atomic by itself, answered as they finish."""

import asyncio
import itertools
from collections.abc import AsyncGenerator

from truespan.api.data.read_write import ReadWrite
from truespan.api.data.sessions import Session
from truespan.api.messages import Message, spanner_pb, timestamp
from truespan.api.status import status_of
from truespan.errors import InvalidArgument, TruespanError
from truespan.transaction.catalog import DatabaseNotFound

_GROUPS_AT_ONCE = 16
"""Their commit waits overlap, and they share rounds of Paxos."""


async def batch_write(
    read_write: ReadWrite, session: Session, request: Message
) -> AsyncGenerator[Message, None]:
    if not request.mutation_groups:
        raise InvalidArgument("BatchWrite needs at least one mutation group")

    async def commit(index: int, group: Message) -> Message:
        response = spanner_pb.BatchWriteResponse(indexes=[index], status={})
        try:
            if not group.mutations:
                raise InvalidArgument(f"Mutation group {index} has no mutations")
            committed = await read_write.commit_single_use(session, group.mutations)
            response.commit_timestamp.CopyFrom(timestamp(committed.timestamp_ns))
        except DatabaseNotFound:
            raise
        except TruespanError as error:
            response.status.CopyFrom(status_of(error))
        return response

    waiting = enumerate(request.mutation_groups)
    running: set[asyncio.Task[Message]] = set()
    try:
        while True:
            starting = itertools.islice(waiting, _GROUPS_AT_ONCE - len(running))
            running.update(asyncio.create_task(commit(*each)) for each in starting)
            if not running:
                return
            done, _ = await asyncio.wait(running, return_when=asyncio.FIRST_COMPLETED)
            for task in done:
                running.remove(task)
                yield task.result()
    finally:
        for task in running:
            task.cancel()
        await asyncio.gather(*running, return_exceptions=True)
