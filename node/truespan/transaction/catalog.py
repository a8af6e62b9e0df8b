"""The databases, as rows of the root group.

Gateways cache databases with no expiry. A change raises the database's epoch in each of its groups,
in the same transaction, so a group refuses whoever has missed it.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Iterable
from typing import TypeVar

from msgspec.msgpack import encode
from msgspec.structs import replace

from truespan.errors import AlreadyExists, FailedPrecondition, NotFound, Unavailable
from truespan.placement.database import Database, Move, Schemas
from truespan.placement.layout import charters_between, with_move_finished, with_tables
from truespan.placement.location import LocationMap
from truespan.placement.peers import Peers
from truespan.placement.roster import RosterCopy
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.rpc import Method, Rpc, ServerId
from truespan.storage.spans import point, with_prefix
from truespan.tablet.system_keys import DATABASES, LAST_DATABASE_ID, ROOT_GROUP
from truespan.tablet.writes import Delete, Patch, Put
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader
from truespan.transaction.records import Swap
from truespan.transaction.system_rows import BODY, SYSTEM, decode_cell, present, read, transact
from truespan.transaction.transactions import Transactions

T = TypeVar("T")

_CREATED, _SCHEMA_CHANGED = 1, 2
"""The cells after `BODY`, which hold commit timestamps."""
_TELL_PEERS_S = 0.25
_ASK_LEADER_S = 1.0
_SURELY_STALE_NS = 2 * SECOND_NS

_FORGET = Method("catalog.forget", str, type(None))


class DatabaseNotFound(NotFound):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name

    def __str__(self) -> str:
        return f"Database not found: {self.name}"


class Catalog:
    def __init__(
        self,
        transactions: Transactions,
        rpc: Rpc,
        peers: Peers,
        roster: RosterCopy,
        schemas: Schemas,
    ) -> None:
        self.changes_seen = 0
        self._transactions = transactions
        self._rpc = rpc
        self._peers = peers
        self._roster = roster
        self._schemas = schemas
        self._cache: dict[str, Database] = {}
        self._distrusted: set[str] = set()
        rpc.serve(_FORGET, self._on_forget)

    def distrust(self, name: str) -> None:
        """A group has refused this gateway's copy, so only the leader's will do next."""
        self._cache.pop(name, None)
        self._distrusted.add(name)

    async def database(self, name: str, refresh: bool = False) -> Database:
        if not refresh and (cached := self._cache.get(name)):
            return cached
        try:
            self._cache[name] = database = await _read_database(present(self._transactions), name)
        except DatabaseNotFound:
            self._cache.pop(name, None)
            self._distrusted.discard(name)
            raise
        self._distrusted.discard(name)
        return database

    async def database_nearby(self, name: str, at_least_ns: int) -> Database:
        """As the cache or this zone's replica has it, which needs no leader. It may be stale."""
        if name not in self._cache and name not in self._distrusted:
            with contextlib.suppress(DatabaseNotFound):
                timestamp_ns = await self._transactions.bounded_timestamp(SYSTEM, at_least_ns)
                if timestamp_ns >= self._transactions.present_ns() - _SURELY_STALE_NS:
                    # The zone may have been cut off a moment ago.
                    with contextlib.suppress(TimeoutError, Unavailable):
                        async with asyncio.timeout(_ASK_LEADER_S):
                            return await self.database(name)
                snapshot = self._transactions.snapshot(SYSTEM, timestamp_ns)
                database = await _read_database(snapshot, name)
                # Kept, since a later read may be at a timestamp that this replica cannot serve.
                if name not in self._distrusted:
                    return self._cache.setdefault(name, database)
        return await self.database(name)

    async def database_at(self, name: str, timestamp_ns: int) -> Database:
        """With the schema as it was then, and the keys where they are now."""
        database = await self.database_nearby(
            name, min(timestamp_ns, self._transactions.present_ns())
        )
        if timestamp_ns + database.retention_ns < self._transactions.present_ns():
            database = await self.database(name, refresh=True)
            if timestamp_ns + database.retention_ns < self._transactions.present_ns():
                raise FailedPrecondition(
                    "The read timestamp is older than the database's version retention period of "
                    f"{database.retention_ns // SECOND_NS} s"
                )
        if timestamp_ns >= database.schema_ns:
            return database
        if timestamp_ns < database.created_ns:
            raise FailedPrecondition("The read timestamp is before the database was created")
        then = await _read_database(self._transactions.snapshot(SYSTEM, timestamp_ns), name)
        if not {*then.tables} <= {*database.tables, *database.dropped}:
            raise FailedPrecondition("The read timestamp is before a dropped table was erased")
        return replace(database, version=then.version, schema=then.schema, schema_ns=then.schema_ns)

    async def list_databases(self, prefix: str) -> list[Database]:
        return await _read_databases(present(self._transactions), prefix)

    async def list_databases_nearby(self) -> list[Database]:
        """As this zone's replica has them at its safe time, which needs no leader and no TrueTime.

        With no such replica, or one that has heard from no leader since it began, it needs both.
        """
        timestamp_ns = await self._transactions.bounded_timestamp(SYSTEM, 0)
        return await _read_databases(self._transactions.snapshot(SYSTEM, timestamp_ns), "")

    async def create_database(
        self, name: str, schema: bytes, root_table_ids: Iterable[int]
    ) -> Database:
        tables = list(root_table_ids)

        async def create(transaction: ReadWriteTransaction) -> Database:
            last = await read(transaction, point(LAST_DATABASE_ID))
            if await read(transaction, point(DATABASES + name.encode())):
                raise AlreadyExists(f"Database already exists: {name}")
            id = decode_cell(last[0][1], int) + 1 if last else 1
            transaction.write([Put(LAST_DATABASE_ID, encode({BODY: id}))])
            empty = Database(name, id, 0, b"", 0, LocationMap.all_in(ROOT_GROUP))
            return await _store(transaction, empty, self._altered(empty, schema, tables))

        return await self._change(name, create)

    async def alter_database(
        self,
        name: str,
        change: Callable[[Database], tuple[bytes, Iterable[int]]],
        swap: Swap | None = None,
    ) -> Database:
        """`change` gives the new schema and its root tables. It may be called more than once."""

        async def alter(transaction: ReadWriteTransaction) -> Database:
            old = await _read_database(transaction, name)
            if swap:
                await swap.add_to(transaction)
            return await _store(transaction, old, self._altered(old, *change(old)))

        return await self._change(name, alter)

    async def publish_database(
        self, staged: Database, name: str, schema: bytes, root_table_ids: Iterable[int]
    ) -> Database:
        """Gives a database a new name and schema. It counts as created now, so it has no past."""
        tables = list(root_table_ids)

        async def publish(transaction: ReadWriteTransaction) -> Database:
            old = await _read_same_database(transaction, staged)
            if await read(transaction, point(DATABASES + name.encode())):
                raise AlreadyExists(f"Database already exists: {name}")
            transaction.write([Delete(*point(DATABASES + old.name.encode()))])
            unborn = replace(old, name=name, created_ns=0, move=None)
            new = self._altered(unborn, schema, tables)
            return await _store(transaction, replace(unborn, move=old.move), new)

        try:
            return await self._change(name, publish)
        finally:
            await self._on_forget(staged.name)

    async def drop_database(self, name: str, created_ns: int | None = None) -> None:
        async def drop(transaction: ReadWriteTransaction) -> None:
            old = await _read_database(transaction, name)
            if created_ns not in (None, old.created_ns):
                raise DatabaseNotFound(name)
            old.check_droppable()
            transaction.write([Delete(*point(DATABASES + name.encode()))])
            gone = replace(old, version=old.version + 1, tables=(), dropped={}, move=None)
            gone, charters = charters_between(old, gone)
            for group, charter in (gone.charters(gone.littered) | charters).items():
                transaction.recharter(group, charter)
            await transaction.commit()

        await self._change(name, drop)

    async def update(self, database: Database, change: Callable[[Database], Database]) -> Database:
        """For changes that leave the schema alone."""

        async def update(transaction: ReadWriteTransaction) -> Database:
            old = await _read_same_database(transaction, database)
            return await _store(transaction, old, change(old))

        return await self._change(database.name, update, urgent=True)

    async def finish_move(
        self, database: Database, move: Move, copy_the_rest: Callable[[], Awaitable[None]]
    ) -> None:
        async def switch(transaction: ReadWriteTransaction) -> None:
            old = await _read_same_database(transaction, database)
            new = with_move_finished(old, move)
            await transaction.lock(move.source, move.span)
            await copy_the_rest()
            await _store(transaction, old, new)

        await self._change(database.name, switch, urgent=True)

    def _altered(self, old: Database, schema: bytes, root_table_ids: Iterable[int]) -> Database:
        if (roster := self._roster.current) is None:
            raise Unavailable("This server has not joined its universe yet")
        retention_ns, now_ns = self._schemas.retention_ns(schema), self._transactions.present_ns()
        new = replace(old, version=old.version + 1, schema=schema, retention_ns=retention_ns)
        return with_tables(new, tuple(root_table_ids), roster, self._schemas, now_ns)

    async def _change(
        self, name: str, work: Callable[[ReadWriteTransaction], Awaitable[T]], urgent: bool = False
    ) -> T:
        try:
            result = await transact(self._transactions, work, urgent)
        finally:
            await self._on_forget(name)
        # Only to spare the other gateways an abort.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_TELL_PEERS_S):
                await asyncio.gather(*(self._tell(card.id, name) for card in self._peers.live()))
        return result

    async def _tell(self, server: ServerId, name: str) -> None:
        with contextlib.suppress(Unavailable):
            await self._rpc.call(server, _FORGET, name)

    async def _on_forget(self, name: str) -> None:
        self._cache.pop(name, None)
        self.changes_seen += 1


async def _read_database(reader: Reader, name: str) -> Database:
    if rows := await read(reader, point(DATABASES + name.encode())):
        return _decode_database(rows[0][1])
    raise DatabaseNotFound(name)


async def _read_databases(reader: Reader, prefix: str) -> list[Database]:
    rows = await read(reader, with_prefix(DATABASES + prefix.encode()))
    return [_decode_database(cells) for _, cells in rows]


async def _read_same_database(reader: Reader, known: Database) -> Database:
    if (database := await _read_database(reader, known.name)).id != known.id:
        raise DatabaseNotFound(known.name)
    return database


async def _store(transaction: ReadWriteTransaction, old: Database, new: Database) -> Database:
    new, charters = charters_between(old, new)
    stamped = [_CREATED] * (not old.created_ns) + [_SCHEMA_CHANGED] * (new.version != old.version)
    key = DATABASES + new.name.encode()
    transaction.write([Patch(key, encode({BODY: new}), stamped=tuple(stamped))])
    for group, charter in charters.items():
        transaction.recharter(group, charter)
    timestamp_ns = await transaction.commit()
    schema_ns = timestamp_ns if _SCHEMA_CHANGED in stamped else new.schema_ns
    return replace(new, created_ns=new.created_ns or timestamp_ns, schema_ns=schema_ns)


def _decode_database(cells: bytes) -> Database:
    return replace(
        decode_cell(cells, Database),
        created_ns=decode_cell(cells, int, _CREATED),
        schema_ns=decode_cell(cells, int, _SCHEMA_CHANGED),
    )
