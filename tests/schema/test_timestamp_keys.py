"""The commit timestamp in the key of a row or an index entry."""

import asyncio
import functools

import pytest

from tests.schema.integrity import check_integrity
from tests.schema.writing import apply, delete_between, insert, update
from tests.simulation.universe import SimulatedUniverse
from truespan.errors import AlreadyExists, InvalidArgument, NotFound
from truespan.schema.layout import layout_of
from truespan.schema.model import Schema
from truespan.schema.writes.mutations import COMMIT_TIMESTAMP as STAMP
from truespan.schema.writes.mutations import commit_mutations
from truespan.sql.ddl import apply_ddl
from truespan.sql.formulas import compile_formula
from truespan.tablet.locks import LockTable

TIME = "TIMESTAMP OPTIONS (allow_commit_timestamp = true)"
DDL = [
    f"CREATE TABLE Docs (D INT64, Seen {TIME}, V INT64) PRIMARY KEY (D)",
    f"""CREATE TABLE History (D INT64, T {TIME}, V INT64) PRIMARY KEY (D, T DESC),
        INTERLEAVE IN PARENT Docs ON DELETE CASCADE""",
    f"CREATE TABLE Log (T {TIME}, N INT64) PRIMARY KEY (T, N)",
    f"""CREATE TABLE Details (T {TIME}, N INT64, Again {TIME}) PRIMARY KEY (T, N, Again DESC),
        INTERLEAVE IN PARENT Log""",
    "CREATE INDEX BySeen ON Docs (Seen DESC) STORING (V)",
    "CREATE INDEX ByValue ON History (V)",
]
SCHEMA = functools.reduce(apply_ddl, DDL, Schema.empty())
PENDING = "PENDING_COMMIT_TIMESTAMP()"


@pytest.fixture
def docs(new_database):
    database = new_database(*DDL)
    database.commit(insert("Docs", "D", (1,), (2,)))
    return database


def test_rows_and_entries_get_the_timestamp_of_their_commit(docs):
    first = docs.commit(
        insert("History", "D T V", (1, STAMP, 1)),
        update("History", "D T V", (1, STAMP, 2)),
        update("Docs", "D Seen", (1, STAMP)),
        insert("Log", "T N", (STAMP, 1)),
        insert("Details", "T N Again", (STAMP, 1, STAMP)),
    )
    second = apply(
        docs,
        f"""INSERT History (D, T, V) VALUES (1, {PENDING}, 3), (2, {PENDING}, 4);
            UPDATE Docs SET Seen = {PENDING} WHERE D = 1; UPDATE Docs SET V = 5 WHERE D = 1;
            DELETE Docs WHERE D = 2""",
    )
    assert docs.query("SELECT * FROM History") == [(1, second, 3), (1, first, 2)]
    assert docs.query("SELECT * FROM Details") == [(first, 1, first)]
    assert docs.query("SELECT * FROM Docs") == [(1, second, 5)]
    docs.check_integrity()


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ([insert("Log", "T N", (STAMP, 1), (STAMP, 1))], AlreadyExists),
        (";".join([f"INSERT Log (T, N) VALUES ({PENDING}, 1)"] * 2), AlreadyExists),
        ([insert("Details", "T N Again", (STAMP, 1, 0))], NotFound),
        ([update("History", "D T V", (1, STAMP, 1))], NotFound),
        (f"INSERT Log (T, N) VALUES ({PENDING}, 1); DELETE Log WHERE N = 1", InvalidArgument),
        (f"INSERT Log (T, N) VALUES ({PENDING}, 1) THEN RETURN T", InvalidArgument),
    ],
)
def test_refusals(docs, change, error):
    with pytest.raises(error):
        apply(docs, change)


@pytest.fixture
def universe():
    with SimulatedUniverse() as universe:
        universe.loop.run(universe.until_calm())
        stored = SCHEMA.encode(), SCHEMA.root_table_ids
        universe.run(lambda gateway: gateway.catalog.create_database("d", *stored))
        universe.loop.run(universe.until_calm())
        yield universe


async def commit(gateway, *mutations):
    return await gateway.run("d", lambda t: commit_mutations(t, SCHEMA, mutations, compile_formula))


async def log_of(gateway):
    database = await gateway.catalog.database("d", refresh=True)
    rows = await check_integrity(gateway.snapshot(database, gateway.strong_timestamp()), SCHEMA)
    return [tuple(row.values()) for row in rows["Log"]]


def test_a_row_goes_to_the_group_that_its_timestamp_falls_in(universe):
    async def work(gateway):
        database, border_ns = await gateway.catalog.database("d"), gateway.present_ns() + 8 * 10**9
        layout = layout_of(database, SCHEMA, SCHEMA.table("Log"))
        later = layout.encode_key([border_ns]), layout.span(())[1]
        await gateway.placing.move(database, later, 1 + database.location.group_of(later[0]) % 3)
        while not (await gateway.catalog.database("d", True)).location.has_boundary(later[0]):
            await asyncio.sleep(0.1)
        erased = insert("Log", "T N", (STAMP, 2)), delete_between("Log", (border_ns,))
        before = await commit(gateway, *erased, insert("Log", "T N", (STAMP, 1)))
        await asyncio.sleep(8)
        after = await commit(gateway, insert("Log", "T N", (STAMP, 1)))
        assert before < border_ns < after
        assert await log_of(gateway) == [(before, 1), (after, 1)]
        await universe.until_calm()  # Which checks that no replica has rows but its own.

    universe.run(work)


def test_a_reader_of_the_range_keeps_a_writer_out(universe):
    async def work(gateway):
        reader = gateway.begin(await gateway.catalog.database("d"))
        since = layout_of(reader.database, SCHEMA, SCHEMA.table("Log"))
        span = since.span_between([gateway.present_ns()], True, [2**62], True)
        assert [page async for page in reader.scan([span])] == []
        writer = asyncio.ensure_future(commit(gateway, insert("Log", "T N", (STAMP, 1))))
        await asyncio.sleep(0.3)
        assert not writer.done()
        assert await reader.commit() < await writer

    universe.run(work)


def test_writers_share_the_range_and_never_a_timestamp(universe, monkeypatch):
    blocked, enter = [], LockTable.enter

    def watched(*arguments):
        blocked.extend(found := enter(*arguments))
        return found

    async def work(gateway):
        row = insert("Log", "T N", (STAMP, 1))
        monkeypatch.setattr(LockTable, "enter", watched)
        stamps = await asyncio.gather(*(commit(gateway, row) for _ in range(10)))
        assert not blocked
        others = [insert("Docs", "D", (2 * n,), (2 * n + 1,)) for n in range(10)]
        stamps += await asyncio.gather(*(commit(gateway, row, each) for each in others))
        assert await log_of(gateway) == [(each, 1) for each in sorted(stamps)]

    universe.run(work)


def test_a_commit_comes_after_a_timestamp_that_it_wrote(universe):
    async def work(gateway):
        written_ns = gateway.truetime.now().latest
        assert await commit(gateway, insert("Log", "T N", (written_ns, 1))) > written_ns

    group = universe.run(lambda gateway: gateway.catalog.database("d"))
    leader = universe.leader_of(group.location.group_of(group.table_prefix(SCHEMA.table("Log").id)))
    host = next(each for each in universe.hosts if each is not leader)
    host.widening_ns = (0, 50_000_000)
    universe.run(work, host)
