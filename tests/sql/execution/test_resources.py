"""Memory, the event loop and locks."""

import asyncio
import itertools

import pytest

from tests.sql.execution.music import TABLES
from truespan.errors import FailedPrecondition, InvalidArgument, ResourceExhausted
from truespan.placement.database import Database
from truespan.schema.model import Schema
from truespan.sql import statement
from truespan.sql.engine import Engine
from truespan.sql.execute import pacing, run
from truespan.sql.execute.memory import MemoryPool

NUMBERS = "UNNEST(GENERATE_ARRAY(1, 4000))"
ENDLESS = f"SELECT COUNT(*) FROM {NUMBERS} a, {NUMBERS} b, {NUMBERS} c"


@pytest.fixture(scope="module")
def pool():
    return MemoryPool(query_bytes=100_000, server_bytes=150_000)


@pytest.fixture(scope="module")
def small(inspected, pool):
    database = inspected(*TABLES).load()
    database.use_memory(pool)
    return database


@pytest.mark.parametrize(
    ("sql", "cause"),
    [
        (f"SELECT n FROM {NUMBERS} n ORDER BY -n", "a sort"),
        (f"SELECT n, COUNT(*) FROM {NUMBERS} n GROUP BY n", "GROUP BY"),
        (f"SELECT ARRAY_AGG(n) FROM {NUMBERS} n", "an aggregate"),
        (f"SELECT COUNT(DISTINCT n) FROM {NUMBERS} n", "an aggregate"),
        (f"SELECT n FROM {NUMBERS} n UNION DISTINCT SELECT 1", "DISTINCT"),
        (f"SELECT 1 EXCEPT ALL SELECT n FROM {NUMBERS} n", "EXCEPT"),
        (f"SELECT 1 FROM Labels FULL JOIN (SELECT n FROM {NUMBERS} n) ON n = L", "a join"),
        (f"SELECT ARRAY(SELECT n + L FROM {NUMBERS} n) FROM Labels", "subquery"),
        (f"SELECT n FROM (SELECT n FROM {NUMBERS} n) TABLESAMPLE RESERVOIR (3000 ROWS)", "sample"),
    ],
)
def test_a_query_over_its_budget_is_told_why_and_frees_what_it_held(small, pool, sql, cause):
    with pytest.raises(FailedPrecondition, match=f"MiB of memory for .*{cause}"):
        small.query(sql)
    assert pool.used_bytes == 0


def test_what_streams_needs_no_budget(small, monkeypatch):
    monkeypatch.setattr(pacing, "PAGE_ROWS", 100)
    assert small.query(f"SELECT n FROM {NUMBERS} n ORDER BY -n LIMIT 2") == [(4000,), (3999,)]
    assert small.query(f"SELECT DISTINCT n FROM {NUMBERS} n LIMIT 1") == [(1,)]
    assert small.query(f"SELECT COUNT(*) FROM {NUMBERS} LEFT JOIN Labels ON TRUE") == [(28_000,)]


def test_the_queries_of_a_server_share_a_bound(small, pool):
    sql = "SELECT n FROM UNNEST(GENERATE_ARRAY(1, 350)) n ORDER BY -n"

    async def hold_one_and_run_another():
        first = small.start(sql).pages()
        await anext(first)
        with pytest.raises(ResourceExhausted, match="on this server"):
            await anext(small.start(sql).pages())
        await first.aclose()

    small.wait(hold_one_and_run_another())
    assert (pool.used_bytes, len(small.query(sql))) == (0, 350)


@pytest.mark.parametrize(
    "sql",
    [
        ENDLESS,
        ENDLESS + " WHERE a + b + c < 0",
        f"SELECT (SELECT COUNT(*) FROM {NUMBERS} b, {NUMBERS} c WHERE b + c = a) FROM {NUMBERS} a",
        f"SELECT a FROM {NUMBERS} a, {NUMBERS} b, {NUMBERS} c ORDER BY c, b LIMIT 1",
    ],
)
def test_long_work_lets_the_loop_turn_and_stops_when_cancelled(plain, monkeypatch, sql):
    """On a clock that counts its readings, so that a turn is a number of steps."""
    readings = itertools.count()
    for module in (pacing, run):
        monkeypatch.setattr(module, "perf_counter", lambda: next(readings) * pacing.TURN_S / 20)

    async def watch():
        work = asyncio.ensure_future(anext(plain.start(sql).pages()))
        for _ in range(50):
            before = next(readings)
            await asyncio.sleep(0)
            assert next(readings) - before < 100
        assert not work.done()
        work.cancel()
        await asyncio.wait([work])
        return work.cancelled()

    assert plain.wait(watch())
    assert plain._engine.memory.used_bytes == 0


def test_a_long_statement_is_compiled_once_and_off_the_loop(monkeypatch):
    loops, resolve = [], statement.resolve_statement

    def watched(*arguments):
        loops.append(asyncio._get_running_loop())
        return resolve(*arguments)

    async def prepare_twice():
        arguments = Database.system(), Schema(), f"SELECT {'1, ' * 900} 2", {}
        engine = Engine()
        return await asyncio.gather(*(engine.prepare_async(*arguments) for _ in range(2)))

    monkeypatch.setattr(statement, "resolve_statement", watched)
    one, other = asyncio.run(prepare_twice())
    assert one is other
    assert loops == [None]


@pytest.mark.parametrize(
    ("sql", "blocks"),
    [
        ("SELECT Name FROM Labels WHERE L = 2", False),
        ("SELECT Name FROM Labels WHERE L = 3 FOR UPDATE", False),
        ("SELECT Name FROM Labels WHERE L = 2 FOR UPDATE", True),
        ("SELECT Owner FROM Labels WHERE Owner = 4 FOR UPDATE", True),
        ("@{LOCK_SCANNED_RANGES=exclusive} SELECT Name FROM Labels WHERE L < 3", True),
    ],
)
def test_for_update_keeps_other_readers_from_the_rows(indexed, sql, blocks):
    async def read(transaction, text):
        return [page async for page in indexed.start(text, reader=transaction).pages()]

    async def contend():
        older = indexed.begin()
        await read(older, sql)
        await asyncio.sleep(0.1)
        younger = indexed.begin()
        reading = asyncio.ensure_future(read(younger, "SELECT Name FROM Labels WHERE L = 2"))
        await asyncio.sleep(0.3)
        was_blocked = not reading.done()
        older.rollback()
        assert await reading
        younger.rollback()
        return was_blocked

    assert indexed.wait(contend()) is blocks


def test_for_update_needs_a_read_write_transaction(plain):
    with pytest.raises(InvalidArgument, match="FOR UPDATE"):
        plain.query("SELECT 1 FROM Labels WHERE FALSE FOR UPDATE")


def test_the_information_schema_needs_a_read_only_transaction(plain):
    with plain.transaction(), pytest.raises(InvalidArgument, match="concurrency mode"):
        plain.query("SELECT (SELECT COUNT(*) FROM INFORMATION_SCHEMA.TABLES)")


def test_long_queries_take_turns_so_that_the_loop_does_not_wait_for_them_all():
    async def busiest_turn():
        queue, turns = asyncio.Lock(), []

        async def work():
            pacer = pacing.Pacer(queue)
            for _ in range(20):
                await pacer.pause()
                turns[-1] += 1

        working = asyncio.gather(*(work() for _ in range(10)))
        while not working.done():
            turns.append(0)
            await asyncio.sleep(0)
        return max(turns[10:])

    assert asyncio.run(busiest_turn()) == 1


def test_a_statement_that_expands_to_too_many_subqueries_is_refused(plain, monkeypatch):
    monkeypatch.setattr("truespan.sql.plan.planner.MAX_SUBQUERIES", 3)
    assert plain.query("SELECT (SELECT (SELECT 1)), (SELECT 2)") == [(1, 2)]
    with pytest.raises(InvalidArgument, match="over 3 subqueries"):
        plain.prepare("SELECT (SELECT (SELECT 1)), (SELECT (SELECT 2))")
