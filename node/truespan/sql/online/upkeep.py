"""What one server does for every database: adopt orphaned changes, sweep up, and expire rows.

Each chore is made of transactions that check what they do, so it is only wasteful, and not wrong,
if two servers think for a moment that they are in charge.
"""

import asyncio
import functools
import logging
from collections.abc import Awaitable, Callable

import msgspec
from msgspec.structs import replace

from truespan.errors import InvalidArgument, TruespanError
from truespan.placement.database import RESTORING, Database
from truespan.runtime.tasks import Tasks
from truespan.schema.intervals import DAY_NS
from truespan.schema.layout import Key, Layout, layout_of
from truespan.schema.model import Remains, Schema, Table
from truespan.schema.reads import KeySet
from truespan.schema.recent import decode_schema
from truespan.schema.writes.changes import Changes
from truespan.sql.formulas import compile_formula
from truespan.sql.online import walks
from truespan.sql.online.changes import SchemaChanges
from truespan.storage.spans import point
from truespan.tablet.writes import Delete, Put, Row, decode_cells
from truespan.transaction.gateway import Gateway
from truespan.transaction.read_write import ReadWriteTransaction

log = logging.getLogger(__name__)

_ADOPT_EVERY_S = 2.0
SWEEP_EVERY_S = 10.0
EXPIRE_EVERY_S = 30.0
_REST_PER_SECOND_OF_EXPIRY_S = 20
"""Expiry reads whole tables, so it must come round less often as they grow."""
_LONGEST_REST_S = 86_400


class Upkeep:
    def __init__(
        self, gateway: Gateway, changes: SchemaChanges, is_in_charge: Callable[[], bool]
    ) -> None:
        self._gateway = gateway
        self._catalog = gateway.catalog
        self._changes = changes
        self._is_in_charge = is_in_charge

    def start(self, tasks: Tasks) -> None:
        sweep = functools.partial(self._for_each_database, self._sweep)
        expire = functools.partial(self._for_each_database, self._expire)
        tasks.spawn(self._repeat(self._changes.adopt_orphans, _ADOPT_EVERY_S))
        tasks.spawn(self._repeat(sweep, SWEEP_EVERY_S))
        tasks.spawn(self._repeat(expire, EXPIRE_EVERY_S, _REST_PER_SECOND_OF_EXPIRY_S))

    async def _repeat(
        self, chore: Callable[[], Awaitable[None]], period_s: float, rest_ratio: float = 0
    ) -> None:
        loop, worked_s = asyncio.get_running_loop(), 0.0
        while True:
            await asyncio.sleep(min(max(period_s, worked_s * rest_ratio), _LONGEST_REST_S))
            started_s = loop.time()
            if self._is_in_charge():
                await _logging_errors("upkeep", chore())
            worked_s = loop.time() - started_s

    async def _for_each_database(
        self, chore: Callable[[Database, Schema], Awaitable[None]]
    ) -> None:
        for database in await self._catalog.list_databases(""):
            await asyncio.sleep(0)
            if RESTORING not in database.name and self._is_in_charge():
                schema = decode_schema(database.schema)
                await _logging_errors(f"upkeep of {database.name}", chore(database, schema))

    async def _sweep(self, database: Database, schema: Schema) -> None:
        """Older versions keep what is swept, for reads in the past, until they are collected."""
        for remains in schema.remains:
            root = remains.lineage[0]
            if root.id not in database.tables:
                continue
            layout = Layout(database.table_prefix(root.id), remains.lineage)
            async for rows in walks.batches(self._gateway, database, database.table_span(root.id)):
                if not self._is_in_charge():
                    return
                if keys := [row[0] for row in rows if _is_litter(remains, layout, row)]:
                    await walks.transact(
                        self._gateway, database, functools.partial(_clear, remains, keys)
                    )

        def swept(current: Database) -> Database:
            """Under the same version, since no gateway needs to know."""
            now = decode_schema(current.schema)
            left = tuple(each for each in now.remains if each not in schema.remains)
            return replace(current, schema=replace(now, remains=left).encode())

        if schema.remains:
            await self._catalog.update(database, swept)

    async def _expire(self, database: Database, schema: Schema) -> None:
        for table in (each for each in schema.tables if each.deletion_policy):
            layout = layout_of(database, schema, table)
            span = database.table_span(schema.lineage(table)[0].id)
            async for rows in walks.batches(self._gateway, database, span):
                if not self._is_in_charge():
                    return
                if keys := _expired(layout, rows, self._gateway.truetime.now().earliest):
                    await self._delete(database, table, keys)

    async def _delete(self, database: Database, table: Table, keys: list[Key]) -> None:
        async def delete(transaction: ReadWriteTransaction, schema: Schema) -> None:
            if current := schema.tables_by_id.get(table.id):
                layout = layout_of(database, schema, current)
                rows = await walks.read_locked(transaction, [*map(layout.span, keys)])
                still = _expired(layout, rows, self._gateway.truetime.now().earliest)
                changes = Changes(transaction, schema, compile_formula)
                await changes.delete(current, KeySet(still))
                await changes.commit()

        try:
            await walks.transact(self._gateway, database, delete)
        except InvalidArgument as error:  # What cascades from them is too much for one commit.
            if len(keys) == 1:
                log.warning("an expired row of %s cannot be deleted: %s", table.name, error)
                return
            await self._delete(database, table, keys[: len(keys) // 2])
            await self._delete(database, table, keys[len(keys) // 2 :])


async def _logging_errors(what: str, work: Awaitable[None]) -> None:
    try:
        await work
    except TruespanError as error:
        log.info("%s is left for the next round: %s", what, error)
    except Exception:  # One database's trouble must not stop each leader of the root in turn.
        log.exception("%s failed", what)


def _is_litter(remains: Remains, layout: Layout, row: Row) -> bool:
    key, cells = row
    if layout.decode_key(key) is None:
        return False
    return remains.column_id is None or remains.column_id in decode_cells(cells)


async def _clear(
    remains: Remains, keys: list[bytes], transaction: ReadWriteTransaction, _schema: Schema
) -> None:
    if remains.column_id is None:
        transaction.write(Delete(*point(key)) for key in keys)
    else:
        for key, encoded in await walks.read_locked(transaction, [*map(point, keys)]):
            cells = decode_cells(encoded)
            cells.pop(remains.column_id, None)
            transaction.write([Put(key, msgspec.msgpack.encode(cells))])
    await transaction.commit()


def _expired(layout: Layout, rows: list[Row], now_ns: int) -> list[Key]:
    table = layout.table
    if not (policy := table.deletion_policy):
        return []
    decode = layout.page_decoder([table.columns_by_id[policy.column_id], *table.key_columns])
    before_ns = now_ns - policy.days * DAY_NS
    return [row[1:] for row in decode(rows) if row[0] is not None and row[0] < before_ns]
