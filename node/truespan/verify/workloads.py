"""Transactions that contend for a few rows, in tables that lie in different groups.

lists     appends and reads, from which the checkers infer an order
bank      transfers, whose total every snapshot must show, through indexes too
shifts    each must keep one or two doctors: a phantom makes three, and write skew none
"""

import asyncio
import itertools
from collections.abc import Awaitable, Callable
from functools import partial
from random import Random

from truespan.errors import TruespanError
from truespan.verify.client import STALENESS_NS, Mode, Sql
from truespan.verify.history import Append, Outcome, Read, Transaction
from truespan.verify.recorder import Complaint, Recorder

_LIST_TABLES = ("Lists0", "Lists1", "Lists2")
_BANK_TABLES = ("Checking", "Savings")
SCHEMA = (
    *(
        f"CREATE TABLE {each} (K INT64, Items ARRAY<INT64>) PRIMARY KEY (K)"
        for each in _LIST_TABLES
    ),
    *(f"CREATE TABLE {each} (Id INT64, Balance INT64) PRIMARY KEY (Id)" for each in _BANK_TABLES),
    "CREATE INDEX CheckingByBalance ON Checking (Balance)",
    "CREATE TABLE Shifts (Shift INT64, Doctor INT64) PRIMARY KEY (Shift, Doctor)",
)

_OPEN_LISTS = 6
_APPENDS_PER_LIST = 24
_ACCOUNTS = 4
_OPENING_BALANCE = 100
_SHIFTS = 2
_PAUSE_AFTER_FAILURE_S = 0.02
_SCHEMA_CHANGE_EVERY_S = 5


class Workloads:
    def __init__(self, recorder: Recorder, random: Random) -> None:
        self.is_running = True
        self.indexes_built = 0
        self._recorder = recorder
        self._random = random
        self._numbers = itertools.count(1)
        self._keys = itertools.count(_OPEN_LISTS)
        self._appends_left = dict.fromkeys(range(_OPEN_LISTS), _APPENDS_PER_LIST)

    async def prepare(self, patience_s: float) -> None:
        await self._recorder.insist(Mode.READ_WRITE, self._open_for_business, patience_s)
        await asyncio.sleep(max(STALENESS_NS) / 1e9)

    async def run_client(self, rest: Callable[[], Awaitable[None]] | None = None) -> None:
        writes = [self._use_lists] * 4 + [self._transfer, self._change_shift]
        reads = [self._use_lists] * 2 + [self._audit]
        while self.is_running:
            mode = self._random.choice([Mode.READ_WRITE] * 5 + [Mode.STRONG] * 3 + [Mode.STALE])
            step = self._random.choice(writes if mode is Mode.READ_WRITE else reads)
            if (await self._recorder.attempt(mode, step)).outcome is not Outcome.DONE:
                await asyncio.sleep(_PAUSE_AFTER_FAILURE_S)
            if rest:
                await rest()

    async def change_schema(self) -> None:
        """Builds an index under the transfers, compares it with its table, and drops it."""
        alter, name = self._recorder.client.alter, "SavingsByBalance"
        compare = partial(self._compare_index, "Savings", name)
        while self.is_running:
            await asyncio.sleep(self._random.uniform(0.2, 1) * _SCHEMA_CHANGE_EVERY_S)
            try:
                await alter(f"CREATE INDEX IF NOT EXISTS {name} ON Savings (Balance)")
                compared = await self._recorder.attempt(Mode.STRONG, compare)
                self.indexes_built += compared.outcome is Outcome.DONE
                await alter(f"DROP INDEX IF EXISTS {name}")
            except TruespanError as error:
                self._recorder.note(error)

    async def read_everything(self, patience_s: float) -> None:
        """So that a commit that was acknowledged and then lost is missed by some read."""
        keys = range(next(self._keys))
        for table in _LIST_TABLES:
            read = partial(self._read_table, table, keys)
            await self._recorder.insist(Mode.STRONG, read, patience_s)
        await self._recorder.insist(Mode.STRONG, self._audit, patience_s)

    async def _open_for_business(self, sql: Sql, _: Transaction) -> None:
        numbers = "FROM UNNEST(GENERATE_ARRAY(1, @count)) AS n"
        for table in _BANK_TABLES:
            insert = f"INSERT OR IGNORE {table} (Id, Balance) SELECT n, @balance {numbers}"
            await sql(insert, count=_ACCOUNTS, balance=_OPENING_BALANCE)
        await sql(f"INSERT OR IGNORE Shifts (Shift, Doctor) SELECT n, 0 {numbers}", count=_SHIFTS)

    async def _use_lists(self, sql: Sql, transaction: Transaction) -> None:
        for _ in range(self._random.randint(1, 4)):
            key = self._random.choice(list(self._appends_left))
            table = _table_of(key)
            if transaction.mode is Mode.READ_WRITE and self._random.random() < 0.6:
                transaction.steps.append(append := self._next_append(key))
                await sql(
                    f"INSERT {table} (K, Items) VALUES (@key, [@item]) ON CONFLICT (K) "
                    f"DO UPDATE SET Items = ARRAY_CONCAT({table}.Items, excluded.Items)",
                    **append._asdict(),
                )
            else:
                rows = await sql(f"SELECT Items FROM {table} WHERE K = @key", key=key)
                transaction.steps.append(Read(key, tuple(rows[0][0]) if rows else ()))

    def _next_append(self, key: int) -> Append:
        """A full list makes way for a new one, which keeps reads short."""
        self._appends_left[key] -= 1
        if not self._appends_left[key]:
            del self._appends_left[key]
            self._appends_left[next(self._keys)] = _APPENDS_PER_LIST
        return Append(key, next(self._numbers))

    async def _read_table(self, table: str, keys: range, sql: Sql, reader: Transaction) -> None:
        found = {row[0]: tuple(row[1]) for row in await sql(f"SELECT K, Items FROM {table}")}
        reader.steps += [Read(key, found.get(key, ())) for key in keys if _table_of(key) == table]

    async def _transfer(self, sql: Sql, _: Transaction) -> None:
        amount = self._random.randint(1, 20)
        for change in (-amount, amount):
            table, id = self._random.choice(_BANK_TABLES), self._random.randint(1, _ACCOUNTS)
            update = f"UPDATE {table} SET Balance = Balance + @change WHERE Id = @id"
            await sql(update, change=change, id=id)

    async def _change_shift(self, sql: Sql, _: Transaction) -> Complaint:
        shift = self._random.randint(1, _SHIFTS)
        doctors = await _doctors(sql, shift)
        if len(doctors) < 2:
            insert = "INSERT Shifts (Shift, Doctor) VALUES (@shift, @doctor)"
            await sql(insert, shift=shift, doctor=next(self._numbers))
        else:
            delete = "DELETE Shifts WHERE Shift = @shift AND Doctor = @doctor"
            await sql(delete, shift=shift, doctor=self._random.choice(doctors))
        return _staffing(shift, doctors)

    async def _audit(self, sql: Sql, reader: Transaction) -> Complaint:
        balances = [
            row[0] for each in _BANK_TABLES for row in await sql(f"SELECT Balance FROM {each}")
        ]
        if not balances and reader.mode is Mode.STALE:
            return None  # It is from before the accounts were opened.
        if sum(balances) != (total := len(_BANK_TABLES) * _ACCOUNTS * _OPENING_BALANCE):
            return (
                "a snapshot has the wrong total",
                f"the balances {balances} are not {total} in all",
            )
        for shift in range(1, _SHIFTS + 1):
            if complaint := _staffing(shift, await _doctors(sql, shift)):
                return complaint
        return await self._compare_index("Checking", "CheckingByBalance", sql, reader)

    async def _compare_index(self, table: str, index: str, sql: Sql, _: Transaction) -> Complaint:
        rows, entries = [
            sorted(map(tuple, await sql(f"SELECT Id, Balance FROM {table}@{{FORCE_INDEX={each}}}")))
            for each in ("_BASE_TABLE", index)
        ]
        if rows == entries:
            return None
        return "an index differs from its table", f"{table} has {rows}, and {index} has {entries}"


def _table_of(key: int) -> str:
    return _LIST_TABLES[key % len(_LIST_TABLES)]


async def _doctors(sql: Sql, shift: int) -> list[int]:
    rows = await sql("SELECT Doctor FROM Shifts WHERE Shift = @shift", shift=shift)
    return [row[0] for row in rows]


def _staffing(shift: int, doctors: list[int]) -> Complaint:
    if len(doctors) > 2:
        return "a phantom", f"shift {shift} has {doctors}, though none joins a shift of two"
    if not doctors:
        return "write skew", f"shift {shift} is empty, though none leaves a shift of one"
    return None
