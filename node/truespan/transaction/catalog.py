"""The databases, and the API's own records, as rows of the root group.

Gateways cache databases with no expiry. A change raises the database's epoch in each of its groups,
in the same transaction, so a group refuses whoever has missed it.
"""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import TypeVar

import msgspec
from msgspec.msgpack import encode
from msgspec.structs import replace

from truespan.errors import AlreadyExists, FailedPrecondition, NotFound, Unavailable
from truespan.placement.location import LocationMap
from truespan.placement.peers import Peers
from truespan.placement.roster import ROOT_GROUP, RosterCopy
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.rpc import Method, Rpc, ServerId
from truespan.storage.spans import Span, point, with_prefix
from truespan.tablet.writes import Delete, Expect, ExpectationFailed, Patch, Put, Row, Write
from truespan.transaction.database import Database
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader
from truespan.transaction.transactions import Transactions

__all__ = ["VERSION_RETENTION_NS", "Catalog", "Database", "DatabaseNotFound"]

T = TypeVar("T")

VERSION_RETENTION_NS = 3_600 * SECOND_NS

_DATABASES = b"\x00database/"
_RECORDS = b"\x00record/"
_LAST_DATABASE_ID = b"\x00last-database-id"
_BODY, _CREATED, _SCHEMA_CHANGED = range(3)
_SYSTEM = Database.system()
_TELL_PEERS_S = 0.25

_FORGET = Method("catalog.forget", str, type(None))


class DatabaseNotFound(NotFound):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name

    def __str__(self) -> str:
        return f"Database not found: {self.name}"


class Catalog:
    def __init__(
        self, transactions: Transactions, rpc: Rpc, peers: Peers, roster: RosterCopy
    ) -> None:
        self._transactions = transactions
        self._rpc = rpc
        self._peers = peers
        self._roster = roster
        self._cache: dict[str, Database] = {}
        rpc.serve(_FORGET, self._on_forget)

    def forget(self, name: str) -> None:
        self._cache.pop(name, None)

    async def database(self, name: str, refresh: bool = False) -> Database:
        if not refresh and (cached := self._cache.get(name)):
            return cached
        try:
            self._cache[name] = database = await _read_database(self._present(), name)
        except DatabaseNotFound:
            self.forget(name)
            raise
        return database

    async def database_at(self, name: str, timestamp_ns: int) -> Database:
        """With the schema as it was then, and the keys where they are now."""
        if self._transactions.truetime.after(timestamp_ns + VERSION_RETENTION_NS):
            raise FailedPrecondition(
                "The read timestamp is older than the database's version retention period of 1h"
            )
        database = await self.database(name)
        if timestamp_ns >= database.schema_ns:
            return database
        if timestamp_ns < database.created_ns:
            raise FailedPrecondition("The read timestamp is before the database was created")
        then = await _read_database(self._transactions.snapshot(_SYSTEM, timestamp_ns), name)
        return replace(then, epoch=database.epoch, location=database.location)

    async def list_databases(self, prefix: str) -> list[Database]:
        rows = await _read(self._present(), with_prefix(_DATABASES + prefix.encode()))
        return [_decode_database(cells) for _, cells in rows]

    async def create_database(
        self, name: str, schema: bytes, root_table_ids: Iterable[int]
    ) -> Database:
        tables = list(root_table_ids)

        async def create(transaction: ReadWriteTransaction) -> Database:
            last = await _read(transaction, point(_LAST_DATABASE_ID))
            if await _read(transaction, point(_DATABASES + name.encode())):
                raise AlreadyExists(f"Database already exists: {name}")
            id = _body(last[0][1], int) + 1 if last else 1
            transaction.write([Put(_LAST_DATABASE_ID, encode({_BODY: id}))])
            empty = Database(name, id, 1, schema, 1, LocationMap.all_in(ROOT_GROUP))
            return await _store(transaction, self._place(empty, tables))

        return await self._change(name, create)

    async def alter_database(
        self, name: str, change: Callable[[Database], tuple[bytes, Iterable[int]]]
    ) -> Database:
        """`change` gives the new schema and its root tables. It may be called more than once."""

        async def alter(transaction: ReadWriteTransaction) -> Database:
            old = await _read_database(transaction, name)
            schema, tables = change(old)
            new = replace(old, version=old.version + 1, schema=schema, epoch=old.epoch + 1)
            return await _store(transaction, self._place(new, tables))

        return await self._change(name, alter)

    async def drop_database(self, name: str) -> None:
        async def drop(transaction: ReadWriteTransaction) -> None:
            old = await _read_database(transaction, name)
            transaction.write([Delete(*point(_DATABASES + name.encode()))])
            _raise_epoch(transaction, replace(old, epoch=old.epoch + 1))
            await transaction.commit()

        await self._change(name, drop)

    async def get_record(self, key: str) -> bytes | None:
        rows = await _read(self._present(), point(_RECORDS + key.encode()))
        return _body(rows[0][1], bytes) if rows else None

    async def list_records(self, prefix: str) -> dict[str, bytes]:
        rows = await _read(self._present(), with_prefix(_RECORDS + prefix.encode()))
        return {key[len(_RECORDS) :].decode(): _body(cells, bytes) for key, cells in rows}

    async def put_records(self, records: Mapping[str, bytes], create: bool = False) -> None:
        expect = Expect.ABSENT if create else Expect.ANYTHING
        try:
            await self._write(
                [Put(_RECORDS + k.encode(), encode({_BODY: v}), expect) for k, v in records.items()]
            )
        except ExpectationFailed as failure:
            raise AlreadyExists(f"Already exists: {list(records)[failure.index]}") from None

    async def delete_records(self, keys: Iterable[str]) -> None:
        await self._write([Delete(*point(_RECORDS + key.encode())) for key in keys])

    def _present(self) -> Reader:
        return self._transactions.snapshot(_SYSTEM, self._transactions.strong_timestamp())

    def _place(self, database: Database, root_table_ids: Iterable[int]) -> Database:
        """Each new root table goes to the group that has the fewest of the database's."""
        groups = [group for group in self._roster.groups if group != ROOT_GROUP]
        if not groups:
            raise Unavailable("This server has not joined its universe yet")
        turn = database.id % len(groups)
        groups = groups[turn:] + groups[:turn]
        location, counts = database.location, Counter(database.location.groups)
        for prefix in map(database.table_prefix, root_table_ids):
            if location.group_of(prefix) == ROOT_GROUP:
                group = min(groups, key=counts.__getitem__)
                counts[group] += 1
                location = location.assigned(with_prefix(prefix), group)
        return replace(database, location=location)

    async def _write(self, writes: list[Write]) -> None:
        async def write(transaction: ReadWriteTransaction) -> None:
            transaction.write(writes)
            await transaction.commit()

        await self._transactions.retry(_system, write)

    async def _change(self, name: str, work: Callable[[ReadWriteTransaction], Awaitable[T]]) -> T:
        try:
            result = await self._transactions.retry(_system, work)
        finally:
            self.forget(name)
        # Only to spare the other gateways an abort.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_TELL_PEERS_S):
                await asyncio.gather(*(self._tell(card.id, name) for card in self._peers.live()))
        return result

    async def _tell(self, server: ServerId, name: str) -> None:
        with contextlib.suppress(Unavailable):
            await self._rpc.call(server, _FORGET, name)

    async def _on_forget(self, name: str) -> None:
        self.forget(name)


async def _system() -> Database:
    return _SYSTEM


async def _read(reader: Reader, span: Span) -> list[Row]:
    return [row async for page in reader.scan([span]) for row in page]


async def _read_database(reader: Reader, name: str) -> Database:
    if rows := await _read(reader, point(_DATABASES + name.encode())):
        return _decode_database(rows[0][1])
    raise DatabaseNotFound(name)


async def _store(transaction: ReadWriteTransaction, database: Database) -> Database:
    stamped = (_SCHEMA_CHANGED,) if database.created_ns else (_CREATED, _SCHEMA_CHANGED)
    key = _DATABASES + database.name.encode()
    transaction.write([Patch(key, encode({_BODY: database}), stamped=stamped)])
    _raise_epoch(transaction, database)
    timestamp_ns = await transaction.commit()
    return replace(database, created_ns=database.created_ns or timestamp_ns, schema_ns=timestamp_ns)


def _raise_epoch(transaction: ReadWriteTransaction, database: Database) -> None:
    guard = database.guard
    assert guard is not None
    for group in database.groups:
        transaction.write_to_group(group, Put(guard.key, encode({0: guard.epoch})))


def _body(cells: bytes, kind: type[T], cell: int = _BODY) -> T:
    raw = msgspec.msgpack.decode(cells, type=dict[int, msgspec.Raw])[cell]
    return msgspec.msgpack.decode(raw, type=kind)


def _decode_database(cells: bytes) -> Database:
    return replace(
        _body(cells, Database),
        created_ns=_body(cells, int, _CREATED),
        schema_ns=_body(cells, int, _SCHEMA_CHANGED),
    )
