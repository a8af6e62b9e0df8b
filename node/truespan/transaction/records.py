"""Bytes by name, as rows of the root group: instances, sessions, operations and schema changes."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from msgspec.msgpack import encode

from truespan.errors import AlreadyExists
from truespan.storage.spans import point, with_prefix
from truespan.tablet.system_keys import RECORDS
from truespan.tablet.writes import Delete, Expect, ExpectationFailed, Put, RowWrite
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader
from truespan.transaction.system_rows import BODY, decode_cell, present, read, transact
from truespan.transaction.transactions import Transactions


class Overtaken(Exception):
    """What a change was worked out from has been changed by another."""


class Swap(NamedTuple):
    """Sets records, or with None deletes them, provided that one record is still as expected."""

    key: str
    expected: bytes | None
    records: Mapping[str, bytes | None]

    async def add_to(self, transaction: ReadWriteTransaction) -> None:
        if await _get(transaction, self.key) != self.expected:
            raise Overtaken
        transaction.write(
            _delete(key) if record is None else _put(key, record)
            for key, record in self.records.items()
        )


class RecordStore:
    def __init__(self, transactions: Transactions) -> None:
        self._transactions = transactions

    async def get(self, key: str) -> bytes | None:
        return await _get(present(self._transactions), key)

    async def under(self, prefix: str) -> dict[str, bytes]:
        rows = await read(present(self._transactions), with_prefix(RECORDS + prefix.encode()))
        return {key[len(RECORDS) :].decode(): decode_cell(cells, bytes) for key, cells in rows}

    async def put(self, records: Mapping[str, bytes], create: bool = False) -> None:
        expect = Expect.ABSENT if create else Expect.ANYTHING
        try:
            await self._write([_put(key, record, expect) for key, record in records.items()])
        except ExpectationFailed as failure:
            raise AlreadyExists(f"Already exists: {list(records)[failure.index]}") from None

    async def swap(self, swap: Swap) -> None:
        async def write(transaction: ReadWriteTransaction) -> None:
            await swap.add_to(transaction)
            await transaction.commit()

        await transact(self._transactions, write)

    async def delete(self, keys: Iterable[str]) -> None:
        await self._write([_delete(key) for key in keys])

    async def _write(self, writes: list[RowWrite]) -> None:
        async def write(transaction: ReadWriteTransaction) -> None:
            transaction.write(writes)
            await transaction.commit()

        await transact(self._transactions, write)


async def _get(reader: Reader, key: str) -> bytes | None:
    rows = await read(reader, point(RECORDS + key.encode()))
    return decode_cell(rows[0][1], bytes) if rows else None


def _put(key: str, record: bytes, expect: Expect = Expect.ANYTHING) -> Put:
    return Put(RECORDS + key.encode(), encode({BODY: record}), expect)


def _delete(key: str) -> Delete:
    return Delete(*point(RECORDS + key.encode()))
