"""Concurrent random writes, under faults, leave every index and constraint whole throughout."""

import asyncio
import contextlib
import functools
from collections import Counter

import pytest

from tests.schema.integrity import check_integrity
from tests.schema.writing import delete, delete_between, insert, replace, update, upsert
from tests.simulation.faults import Faults
from tests.simulation.universe import SimulatedUniverse
from truespan.errors import Aborted, OutcomeUnknown, TruespanError, Unavailable
from truespan.schema.model import Schema
from truespan.schema.writes.mutations import COMMIT_TIMESTAMP, commit_mutations
from truespan.sql.ddl import apply_ddl
from truespan.sql.engine import Engine
from truespan.sql.formulas import compile_formula

DDL = [
    "CREATE SEQUENCE Tickets OPTIONS (sequence_kind = 'bit_reversed_positive')",
    """CREATE TABLE Users (U INT64, Name INT64, Score INT64, Boss INT64,
       Rank INT64 AS (DIV(Score, 2)) STORED, CHECK (Score != 5),
       FOREIGN KEY (Boss) REFERENCES Users (U) ON DELETE CASCADE) PRIMARY KEY (U)""",
    """CREATE TABLE Posts (U INT64, P INT64, Topic INT64,
       Seen TIMESTAMP OPTIONS (allow_commit_timestamp = true))
       PRIMARY KEY (U, P DESC), INTERLEAVE IN PARENT Users ON DELETE CASCADE""",
    "CREATE TABLE Notes (U INT64, N INT64, Topic INT64) PRIMARY KEY (U, N), INTERLEAVE IN Users",
    """CREATE TABLE Likes (L INT64, U INT64, P INT64, Name INT64,
       FOREIGN KEY (U, P) REFERENCES Posts (U, P) ON DELETE CASCADE,
       FOREIGN KEY (Name) REFERENCES Users (Name)) PRIMARY KEY (L)""",
    """CREATE TABLE Log (T TIMESTAMP OPTIONS (allow_commit_timestamp = true),
       Ticket INT64 DEFAULT (GET_NEXT_SEQUENCE_VALUE(SEQUENCE Tickets))) PRIMARY KEY (T DESC)""",
    "CREATE INDEX ByRank ON Users (Rank DESC) STORING (Name)",
    "CREATE UNIQUE NULL_FILTERED INDEX ByTopic ON Posts (U, Topic), INTERLEAVE IN Users",
    "CREATE INDEX BySeen ON Posts (Seen)",
    "CREATE INDEX NotesByTopic ON Notes (U, Topic), INTERLEAVE IN Users",
]
SCHEMA = functools.reduce(apply_ddl, DDL, Schema.empty())
COLUMNS = {
    "Users": ("U", "Name Score Boss"),
    "Posts": ("U P", "Topic"),
    "Notes": ("U N", "Topic"),
    "Likes": ("L", "U P Name"),
}
STATEMENTS = [
    "INSERT OR UPDATE Users (U, Name, Score) VALUES (@a, @b, @a + @b)",
    "INSERT OR IGNORE Posts (U, P, Topic) SELECT U, @a, @b FROM Users WHERE Score > @b",
    "INSERT OR IGNORE Likes (L, U, P) SELECT U + P, U, P FROM Posts WHERE Topic = @a",
    "UPDATE Users SET Name = MOD(Name + 1, 6), Score = Score + 1 WHERE U >= @a",
    "UPDATE Posts SET Topic = @b, Seen = PENDING_COMMIT_TIMESTAMP() WHERE P = @a",
    "DELETE Users WHERE Rank = @a AND U > @b",
    "DELETE Likes WHERE Name = @a",
]
FAULTS = ["crash", "crash_leader", "hand_over", "pause", "widen", "slow_links"]
VALUES = range(6)
CLIENTS = 4


class Clients:
    def __init__(self, universe):
        self.running = True
        self.outcomes = Counter()
        self.committed_ns = []
        self._universe = universe
        self._random = universe.random
        self._engine = Engine()

    async def write(self):
        while self.running:
            try:
                work = self._transaction()
                self.committed_ns.append(await self._universe.on_any_server(work))
            except TruespanError as error:
                self.outcomes[error.status] += 1
            await asyncio.sleep(self._random.uniform(0, 0.1))

    async def check(self):
        while self.running:
            with contextlib.suppress(Aborted, OutcomeUnknown, Unavailable):
                await self._universe.on_any_server(rows_now)
            await asyncio.sleep(0.3)

    def _transaction(self):
        random = self._random
        statements = [
            (random.choice(STATEMENTS), {"a": random.choice(VALUES), "b": random.choice(VALUES)})
            for _ in range(random.choice([0, 0, 1, 2]))
        ]
        mutations = [self._mutation() for _ in range(random.choice([1, 1, 2, 3]))]
        mutations.append(insert("Log", "T", (COMMIT_TIMESTAMP,)))

        async def work(transaction):
            for sql, parameters in statements:
                statement = self._engine.prepare(transaction.database, SCHEMA, sql, {})
                await statement.start(transaction, parameters).change()
            return await commit_mutations(transaction, SCHEMA, mutations, compile_formula)

        return lambda gateway: gateway.run("d", work)

    def _mutation(self):
        random = self._random
        table = random.choice([*COLUMNS, "Users", "Posts"])
        keys, others = (names.split() for names in COLUMNS[table])
        key = [random.choice(VALUES) for _ in keys]
        if (chance := random.random()) < 0.15:
            return delete(table, key)
        if chance < 0.2:
            return delete_between(table, key, [key[0] + 1])
        others = random.sample(others, random.randint(1, len(others)))
        row = key + [random.choice([*VALUES, None]) for _ in others]
        write = random.choice([insert, update, upsert, upsert, replace])
        return write(table, " ".join(keys + others), row)


async def rows_now(gateway):
    database = await gateway.catalog.database("d")
    return await check_integrity(gateway.snapshot(database, gateway.strong_timestamp()), SCHEMA)


async def run(universe, seconds):
    await universe.until_calm()
    stored = SCHEMA.encode(), SCHEMA.root_table_ids
    await universe.on_any_server(lambda gateway: gateway.catalog.create_database("d", *stored))
    clients, faults = Clients(universe), Faults(universe, FAULTS)
    running = asyncio.gather(
        faults.run(), clients.check(), *[clients.write() for _ in range(CLIENTS)]
    )
    await asyncio.wait([running], timeout=seconds)
    clients.running = faults.running = False
    await running
    await universe.until_calm()
    return clients, await universe.on_any_server(rows_now)


@pytest.mark.parametrize("seed", range(2))
def test_indexes_and_constraints_hold(seed):
    with SimulatedUniverse(seed) as universe:
        clients, rows = universe.loop.run(run(universe, seconds=8), limit_s=400)
    stamps, tickets = zip(*(row.values() for row in rows["Log"]), strict=True)
    acknowledged = list(filter(None, clients.committed_ns))
    assert len({*acknowledged}) == len(acknowledged) > 20
    assert {*acknowledged} <= {*stamps}
    assert len({*tickets}) == len(tickets)
    assert {"ALREADY_EXISTS", "FAILED_PRECONDITION", "NOT_FOUND"} <= {*clients.outcomes}
    assert "INVALID_ARGUMENT" not in clients.outcomes
