"""A run of the workloads in a scratch database of a live universe."""

import asyncio
import contextlib
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from random import Random
from typing import NamedTuple

from truespan.api.lifecycle_protocol import Migrate, Migrated
from truespan.api.messages import database_pb
from truespan.client.connection import DATABASES, Connection, async_channel, database_path
from truespan.client.rows import Session
from truespan.errors import NotFound, TruespanError
from truespan.verify.recorder import Recorder
from truespan.verify.remote import RemoteClient
from truespan.verify.workloads import SCHEMA, Workloads

PATIENCE_S = 20.0


class Scratch(NamedTuple):
    database: str
    session: str


def new_name() -> str:
    return database_path(f"verify-{secrets.token_hex(4)}")


def create(connection: Connection, name: str, schema: Sequence[str] = SCHEMA) -> Scratch:
    migrated = connection.ask("Migrate", Migrate(name, tuple(schema), create=True), Migrated)
    if migrated.problem:
        raise TruespanError(f"cannot create {name}: {migrated.problem}")
    return Scratch(name, Session(connection, name).name)


def drop(connection: Connection, name: str) -> None:
    with contextlib.suppress(NotFound):
        connection.call(DATABASES + "DropDatabase", database_pb.DropDatabaseRequest(database=name))


@contextlib.asynccontextmanager
async def connected(endpoints: Sequence[str], scratch: Scratch) -> AsyncIterator[RemoteClient]:
    async with contextlib.AsyncExitStack() as stack:
        channels = [await stack.enter_async_context(async_channel(each)) for each in endpoints]
        yield RemoteClient(channels, *scratch)


async def exercise(
    recorder: Recorder,
    clients: int,
    duration: Callable[[], Awaitable[None]],
    patience_s: float = PATIENCE_S,
) -> None:
    """The clients run until `duration` returns."""
    workloads = Workloads(recorder, Random())
    await workloads.prepare(patience_s)
    async with asyncio.TaskGroup() as running:
        for _ in range(clients):
            running.create_task(workloads.run_client())
        changing = running.create_task(workloads.change_schema())
        await duration()
        workloads.is_running = False
        changing.cancel()
    await workloads.read_everything(patience_s)
