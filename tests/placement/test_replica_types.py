import asyncio

import pytest

from tests.transaction.scene import NAME, Scene
from truespan.errors import Unavailable
from truespan.placement.proxy import Direction, Selector
from truespan.tablet.context import LogRetention
from truespan.truetime.interval import TimeUnavailable

FULL, WITNESS, READ_ONLY = "read-write", "witness", "read-only"


def delay(universe, seconds):
    names = [host.name for host in universe.hosts]
    universe.network.extra_delay_s = {(a, b): seconds for a in names for b in names if a != b}


async def timed(universe, work):
    started_s = universe.loop.time()
    await work
    return universe.loop.time() - started_s


@pytest.mark.parametrize("commits", [3, 300])
def test_a_witness_brings_a_full_replica_that_was_behind_up_to_date(commits):
    async def scenario():
        first, second, witness = universe.hosts
        second.crash()

        async def write(gateway):
            for value in range(commits):
                await scene.write(gateway, t1=f"value {value}")

        await universe.on(first, write)
        first.crash()
        second.start()
        await asyncio.sleep(1)
        assert (await universe.on(witness, read))[0] == f"value {commits - 1}"
        first.start()
        await universe.until_calm()
        await asyncio.sleep(3)
        assert not any(b"value" in value for _, value in witness.disk.scan(b"g", b"h"))

    async def read(gateway):
        await asyncio.sleep(10)
        return await scene.read(gateway)

    with Scene.on(types=[FULL, FULL, WITNESS], log_retention=LogRetention(entries=10)) as scene:
        universe = scene.universe
        scene.play(scenario)


def test_a_read_only_zone_is_neither_waited_for_nor_counted():
    async def work(gateway):
        _, voter, *readers = universe.hosts
        for reader in readers:
            reader.process.pause()
        await asyncio.sleep(2)
        await scene.write(gateway, t1=1)
        assert await timed(universe, scene.write(gateway, t1=2)) < 0.1
        for reader in readers:
            reader.process.resume()
        voter.crash()
        await asyncio.sleep(6)
        assert not any(host.led_replicas() for host in universe.hosts)

    with Scene.on(zones=4, types=[FULL, FULL, READ_ONLY, READ_ONLY]) as scene:
        universe = scene.universe
        universe.run(work)


def test_a_follower_serves_a_stale_read_alone_and_a_strong_one_in_one_round_trip(scene):
    async def work(gateway):
        written_ns = await scene.write(gateway, t1="here")
        delay(scene.universe, 0.05)
        await asyncio.sleep(2)

        async def read(timestamp_ns):
            assert await scene.get(gateway.snapshot(scene.database, timestamp_ns), 1) == "here"

        bounded_ns = await gateway.bounded_timestamp(scene.database, written_ns)
        for timestamp_ns in (written_ns, bounded_ns):
            assert await timed(scene.universe, read(timestamp_ns)) < 0.001
        assert 0.1 < await timed(scene.universe, read(gateway.strong_timestamp())) < 0.11

    scene.universe.run(work, scene.bystander(1))


@pytest.mark.parametrize("zone", range(3))
def test_a_zone_that_is_cut_off_serves_stale_reads_and_refuses_strong_ones(scene, zone):
    host, universe = scene.universe.hosts[zone], scene.universe

    async def work(gateway):
        await scene.write(gateway, t1=1, t2=2, t3=3)
        await asyncio.sleep(3)
        universe.network.partition([host.name], [h.name for h in universe.hosts if h is not host])
        await asyncio.sleep(15)
        at_least_ns = gateway.present_ns() - 60 * 10**9
        database = await gateway.catalog.database_nearby(NAME, at_least_ns)
        timestamp_ns = await gateway.bounded_timestamp(database, at_least_ns)
        await gateway.catalog.database_at(NAME, timestamp_ns)
        assert await scene.read(gateway, timestamp_ns) == [1, 2, 3]
        with pytest.raises(Unavailable):
            await scene.read(gateway)
        with pytest.raises(Unavailable):
            await scene.read(gateway, gateway.present_ns() - 10**9)

    universe.run(work, host)


@pytest.mark.parametrize("zone", range(3))
def test_the_last_zone_left_lists_the_databases_with_no_leader_and_no_time(scene, zone):
    survivor, universe = scene.universe.hosts[zone], scene.universe

    async def work(gateway):
        other = await gateway.catalog.create_database("other", scene.database.schema, [1])
        await asyncio.sleep(3)
        for host in universe.hosts:
            if host is not survivor:
                host.crash()
        await asyncio.sleep(120)
        assert not survivor.led_replicas()
        with pytest.raises(TimeUnavailable):
            gateway.truetime.now()
        assert await gateway.catalog.list_databases_nearby() == [other, scene.database]

    universe.run(work, survivor)


def test_a_directed_read_goes_where_it_is_told_or_fails(scene):
    def served(host):
        metrics = host.node.tablets._context.metrics
        return metrics.follower_reads._value.get() + metrics.leader_reads._value.get()

    async def read(gateway, direction):
        before = [served(host) for host in scene.universe.hosts]
        await scene.get(gateway.snapshot(scene.database, gateway.strong_timestamp(), direction), 1)
        return [h.zone for h, n in zip(scene.universe.hosts, before, strict=True) if served(h) > n]

    async def work(gateway):
        assert await read(gateway, Direction()) == ["a"]
        assert await read(gateway, Direction((Selector("x"), Selector("c"), Selector("b")))) == [
            "c"
        ]
        assert await read(gateway, Direction(exclude=(Selector("a"), Selector("c")))) == ["b"]
        assert await read(gateway, Direction((Selector("x"),))) == [scene.leader(1).zone]
        with pytest.raises(Unavailable, match="directed read"):
            await read(gateway, Direction((Selector("x"),), may_fail_over=False))

    scene.universe.run(work)


def test_a_witness_is_not_let_go_while_it_has_the_only_second_copy():
    async def scenario():
        first, second, witness = universe.hosts
        second.crash()

        async def write_and_replace_the_witness(gateway):
            for value in range(40):
                await scene.write(gateway, t1=value)
            await gateway.placing.drain(witness.name)

        universe.add_host(witness.zone)
        await asyncio.sleep(5)
        await universe.on(first, write_and_replace_the_witness)
        await asyncio.sleep(10)
        first.crash()
        second.start()
        await asyncio.sleep(15)
        assert (await universe.on(second, scene.read))[0] == 39

    with Scene.on(types=[FULL, FULL, WITNESS], log_retention=LogRetention(entries=5)) as scene:
        universe = scene.universe
        scene.play(scenario)
