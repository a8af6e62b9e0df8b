import asyncio

import pytest
from msgspec.msgpack import encode

from tests.transaction.scene import NAME, TABLES
from truespan.errors import Aborted, FailedPrecondition
from truespan.storage.spans import with_prefix
from truespan.tablet.protocol import StaleCatalog
from truespan.tablet.writes import Expect, ExpectationFailed, Patch, Put


def test_root_tables_are_spread_over_groups(scene):
    assert len({scene.group(table) for table in TABLES}) == 3


def test_a_read_in_the_past_sees_the_past(scene):
    async def work(gateway):
        first = await scene.write(gateway, t1="old", t2="old")
        second = await scene.write(gateway, t1="new", t3="new")
        assert await scene.read(gateway, first - 1) == [None, None, None]
        assert await scene.read(gateway, second - 1) == ["old", "old", None]
        assert await scene.read(gateway, second) == ["new", "old", "new"]

    scene.universe.run(work)


def test_no_write_lands_at_the_timestamp_of_a_read_that_was_served(scene):
    async def work(gateway):
        for value in range(20):
            read_ns = gateway.strong_timestamp() + 1_900_000
            assert await scene.get(gateway.snapshot(scene.database, read_ns), 1) != value
            assert await scene.write(gateway, t1=value) > read_ns

    scene.universe.run(work, scene.leader(1))


def test_a_snapshot_does_not_wait_for_locks(scene):
    async def work(gateway):
        holder = gateway.begin(scene.database)
        await scene.get(holder, 1)
        waiting_writer = asyncio.ensure_future(scene.write(gateway, t1="new"))
        await asyncio.sleep(5)
        assert await scene.read(gateway) == [None, None, None]
        assert not waiting_writer.done()
        holder.rollback()
        await waiting_writer

    scene.universe.run(work)


def test_write_skew_is_forbidden(scene):
    async def work(gateway):
        transactions = [gateway.begin(scene.database)]
        await asyncio.sleep(0.1)
        transactions.append(gateway.begin(scene.database))
        for table, transaction in enumerate(transactions, 1):
            assert [await scene.get(transaction, t) for t in (1, 2)] == [None, None]
            transaction.write([scene.put(table, "off call")])
        old, young = await asyncio.gather(
            *(transaction.commit() for transaction in transactions), return_exceptions=True
        )
        assert isinstance(old, int) and isinstance(young, Aborted)

    scene.universe.run(work)


def test_a_phantom_is_forbidden(scene):
    async def work(gateway):
        reader = gateway.begin(scene.database)
        assert [page async for page in reader.scan([with_prefix(scene.key(1, b""))])] == []
        insert = asyncio.ensure_future(scene.write(gateway, t1="phantom"))
        await asyncio.sleep(3)
        assert await reader.commit() < await insert

    scene.universe.run(work)


def test_a_retry_keeps_its_age(scene):
    async def work(gateway):
        first_try = gateway.begin(scene.database)
        first_try.rollback()
        await asyncio.sleep(1)
        rival = gateway.begin(scene.database)
        await scene.get(rival, 1)
        retry = gateway.begin(scene.database, first_try.id)
        retry.write([scene.put(1, "retry")])
        await retry.commit()
        with pytest.raises(Aborted):
            await rival.commit()

    scene.universe.run(work)


@pytest.mark.parametrize("kind", [Put, Patch])
def test_blind_writes_to_one_row_wait_together_and_not_in_turn(scene, kind):
    for host in scene.universe.hosts:
        host.widening_ns = (100_000_000, 100_000_000)

    async def write(gateway, value):
        transaction = gateway.begin(scene.database)
        transaction.write([kind(scene.key(1), encode({0: value}))])
        return await transaction.commit(), value

    async def work(gateway):
        started_s = scene.universe.loop.time()
        commits = await asyncio.gather(*(write(gateway, value) for value in range(20)))
        assert 0.2 < scene.universe.loop.time() - started_s < 0.4
        assert (await scene.read(gateway))[0] == max(commits)[1]

    scene.universe.run(work)


def test_a_failed_expectation_names_its_write_and_commits_nothing_anywhere(scene):
    async def work(gateway):
        transaction = gateway.begin(scene.database)
        missing = Patch(scene.key(3), encode({0: 1}), Expect.PRESENT)
        transaction.write([scene.put(1, "a"), scene.put(2, "b"), missing])
        for _ in range(2):
            with pytest.raises(ExpectationFailed) as raised:
                await transaction.commit()
            assert raised.value.index == 2
        assert await scene.read(gateway) == [None, None, None]

    scene.universe.run(work)


def test_a_gateway_that_missed_a_schema_change_is_refused(scene):
    async def work(gateway):
        altered = await gateway.catalog.alter_database(NAME, lambda old: (b"3600 two", TABLES))
        with pytest.raises(StaleCatalog):
            await scene.write(gateway, t2="stale")
        with pytest.raises(StaleCatalog):
            await scene.read(gateway)
        assert (await gateway.catalog.database_at(NAME, altered.schema_ns)).schema == b"3600 two"
        assert (await gateway.catalog.database_at(NAME, altered.schema_ns - 1)).schema == b"3600"
        with pytest.raises(FailedPrecondition, match="retention"):
            await gateway.catalog.database_at(NAME, altered.schema_ns - 3_601 * 10**9)

    scene.universe.run(work)


def test_the_loser_of_a_conflict_is_aborted_and_not_told_that_its_row_exists(scene):
    async def work(gateway):
        transactions = []
        for _ in range(2):
            transactions.append(gateway.begin(scene.database))
            assert await scene.get(transactions[-1], 1) is None
            insert = Put(scene.key(2), encode({}), Expect.ABSENT)
            transactions[-1].write([scene.put(1, "counted"), insert])
            await asyncio.sleep(0.01)
        old, young = await asyncio.gather(
            *(transaction.commit() for transaction in transactions), return_exceptions=True
        )
        assert isinstance(old, int) and isinstance(young, Aborted)

    scene.universe.run(work)


def test_a_snapshot_does_not_wait_with_a_prepared_transaction_for_a_lock_elsewhere(scene):
    async def work(gateway):
        holder = gateway.begin(scene.database)
        await scene.get(holder, 1)
        await asyncio.sleep(0.01)
        writer = asyncio.ensure_future(scene.write(gateway, t1="new", t2="new"))
        await scene.until(lambda: scene.replica(2).store.state.prepared)
        read_ns = gateway.strong_timestamp()
        assert await scene.read(gateway, read_ns) == [None, None, None]
        holder.rollback()
        assert await writer > read_ns

    scene.universe.run(work)
