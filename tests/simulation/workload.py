"""Clients that run random transactions over a few hot keys in three groups, through any gateway."""

import asyncio
import itertools

from msgspec.msgpack import encode

from tests.simulation.history import Attempt, Read, cells_of
from truespan.errors import (
    Aborted,
    DiskFull,
    FailedPrecondition,
    OutcomeUnknown,
    Unavailable,
)
from truespan.placement.proxy import NEARBY, Direction, Selector
from truespan.storage.spans import point, with_prefix
from truespan.tablet.writes import Check, Delete, Expect, ExpectationFailed, Patch, Put

DATABASE = "simulated"
TABLES = (1, 2, 3)
KEYS_PER_TABLE = 6


class Workload:
    def __init__(self, universe, database):
        self.history = []
        self.running = True
        self._universe = universe
        self._random = universe.random
        self._database = database
        self._values = itertools.count()

    async def client(self):
        random = self._random
        while self.running:
            work = random.choice([self._read_write] * 3 + [self._snapshot])
            await self._universe.on_any_server(work)
            await asyncio.sleep(random.choice([0, 0, 0.002, 0.02, 0.2]))

    async def change_schema(self):
        """Raises the database's epoch now and then, as DDL does."""

        async def alter(gateway):
            try:  # noqa: SIM105
                await gateway.catalog.alter_database(DATABASE, lambda old: (old.schema, TABLES))
            except (Unavailable, OutcomeUnknown, Aborted):
                pass

        while self.running:
            await asyncio.sleep(self._random.uniform(1, 8))
            await self._universe.on_any_server(alter)

    async def settle(self, gateway):
        """Learns every outcome that a client missed, then reads everything one last time."""
        for attempt in self.history:
            if attempt.committing_ns is not None and not attempt.settled:
                await self._recover(gateway, attempt)
                assert attempt.settled, "an outcome is still unknown, with every server up"
        await gateway.catalog.database(DATABASE, refresh=True)
        final = await self._snapshot(gateway, everything=True)
        assert final.timestamp_ns is not None, "the last read failed, with every server up"

    def _begin(self):
        self.history.append(Attempt(self._universe.loop.now_ns))
        return self.history[-1]

    def _finish(self, attempt, timestamp_ns):
        attempt.timestamp_ns, attempt.settled = timestamp_ns, True
        attempt.finished_ns = self._universe.loop.now_ns

    async def _snapshot(self, gateway, everything=False):
        random, attempt = self._random, self._begin()
        try:
            timestamp_ns = gateway.strong_timestamp()
            if not everything and random.random() < 0.3:
                attempt.strong = False
                timestamp_ns -= random.choice([-5, 1, 20, 1_000, 1_900, 3_000]) * 10**6
            direction = random.choice([NEARBY] * 3 + [Direction((Selector(random.choice("abc")),))])
            if not attempt.strong and random.random() < 0.5:
                database = await gateway.catalog.database(DATABASE)
                at_least_ns = timestamp_ns
                timestamp_ns = await gateway.bounded_timestamp(database, at_least_ns, direction)
                assert timestamp_ns >= at_least_ns
            database = await gateway.catalog.database_at(DATABASE, timestamp_ns)
            snapshot = gateway.snapshot(database, timestamp_ns, direction)
            if everything or random.random() < 0.5:
                await self._read(attempt, snapshot, [self._table(table) for table in TABLES])
            for _ in range(random.randint(1, 2)):
                await self._read(attempt, snapshot, [self._span()])
            self._finish(attempt, timestamp_ns)
        except (Unavailable, Aborted):
            pass
        except FailedPrecondition:
            slack_ns, database = 200_000_000, self._database
            oldest_ns = gateway.present_ns() - database.retention_ns + slack_ns
            assert timestamp_ns < max(database.created_ns, oldest_ns)
        return attempt

    async def _read_write(self, gateway):
        # Now and then it asks after another's commit, as a client does that has lost its gateway.
        unsettled = [a for a in self.history[-20:] if a.committing_ns and not a.settled]
        if unsettled and self._random.random() < 0.1:
            await self._recover(gateway, self._random.choice(unsettled))
        previous = None
        for _ in range(3):
            try:
                transaction = gateway.begin(await gateway.catalog.database(DATABASE), previous)
            except Unavailable:
                return
            attempt = self._begin()
            previous = attempt.id = transaction.id
            try:
                await self._steps(attempt, transaction)
                attempt.committing_ns = self._universe.loop.now_ns
                self._conclude(attempt, await transaction.commit())
                return
            except (Aborted, ExpectationFailed):
                self._conclude(attempt, None)
            except (Unavailable, OutcomeUnknown, DiskFull):
                return
            finally:
                transaction.rollback()

    async def _recover(self, gateway, attempt):
        try:
            self._conclude(attempt, await gateway.outcome(self._database, attempt.id))
        except Aborted:
            self._conclude(attempt, None)
        except (Unavailable, OutcomeUnknown):
            pass

    def _conclude(self, attempt, timestamp_ns):
        if attempt.settled:
            assert attempt.timestamp_ns == timestamp_ns, f"one commit got two answers: {attempt}"
        else:
            self._finish(attempt, timestamp_ns)

    async def _steps(self, attempt, transaction):
        random = self._random
        blind = random.random() < 0.3
        for _ in range(random.randint(1, 4)):
            if not blind and random.random() < 0.5:
                await self._read(attempt, transaction, [self._span()])
                await asyncio.sleep(random.choice([0] * 20 + [0.01, 0.01, 1.5]))
            else:
                attempt.steps.append(self._write())
                transaction.write(attempt.steps[-1:])

    async def _read(self, attempt, reader, spans):
        pages = reader.scan(spans, limit=self._random.choice([None, 1]))
        rows = [(key, cells_of(cells)) async for page in pages for key, cells in page]
        assert [key for key, _ in rows] == sorted({key for key, _ in rows})
        attempt.steps.append(Read(spans, dict(rows)))

    def _write(self):
        random = self._random
        cells = encode({random.randrange(3): next(self._values)})
        expect = random.choice([Expect.ANYTHING] * 6 + [Expect.ABSENT, Expect.PRESENT])
        kind = random.choice([Put] * 4 + [Patch] * 4 + [Delete, Check])
        if kind is Delete:
            return Delete(*self._span())
        if kind is Check:
            return Check(*self._span(), random.choice([Expect.ABSENT, Expect.PRESENT]))
        return kind(self._key(random.choice(TABLES)), cells, expect)

    def _span(self):
        table = self._random.choice(TABLES)
        if self._random.random() < 0.6:
            return point(self._key(table))
        start, last = sorted([self._key(table), self._key(table)])
        return start, last + b"\xff"

    def _key(self, table):
        return self._database.table_prefix(table) + bytes([self._random.randrange(KEYS_PER_TABLE)])

    def _table(self, table):
        return with_prefix(self._database.table_prefix(table))
