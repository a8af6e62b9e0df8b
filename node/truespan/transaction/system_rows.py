"""Reading and changing the root group's own rows, which the catalog and the records share."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

import msgspec

from truespan.placement.database import Database
from truespan.storage.spans import Span
from truespan.tablet.writes import Row, decode_cells
from truespan.transaction.read_write import ReadWriteTransaction
from truespan.transaction.reader import Reader
from truespan.transaction.transactions import Transactions

T = TypeVar("T")

SYSTEM = Database.system()
BODY = 0
"""The cell that holds a row's value."""


def present(transactions: Transactions) -> Reader:
    return transactions.snapshot(SYSTEM, transactions.strong_timestamp())


async def transact(
    transactions: Transactions,
    work: Callable[[ReadWriteTransaction], Awaitable[T]],
    urgent: bool = False,
) -> T:
    """Runs `work`, which commits, again each time that it is aborted."""

    async def system() -> Database:
        return SYSTEM

    return await transactions.retry(system, work, urgent)


async def read(reader: Reader, span: Span) -> list[Row]:
    return [row async for page in reader.scan([span]) for row in page]


def decode_cell(cells: bytes, kind: type[T], cell: int = BODY) -> T:
    return msgspec.msgpack.decode(decode_cells(cells)[cell], type=kind)
