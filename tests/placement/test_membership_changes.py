import asyncio

import pytest

from tests.simulation.universe import SimulatedUniverse
from tests.transaction.scene import Scene
from truespan.errors import FailedPrecondition
from truespan.spec.policy import Policy


def test_a_wiped_server_joins_as_a_new_member_and_then_counts(scene):
    simulated = scene.universe

    async def scenario():
        await simulated.on_any_server(lambda gateway: scene.write(gateway, t1=1, t2=2, t3=3))
        for host in simulated.hosts:
            old_id = host.node.rpc.me
            host.crash()
            host.wipe()
            host.start()
            await asyncio.sleep(10)
            await simulated.until_calm()
            assert host.node.rpc.me != old_id
        assert await simulated.on_any_server(scene.read) == [1, 2, 3]

    scene.play(scenario)


def test_two_wiped_servers_do_not_outvote_the_one_with_the_data(simulated):
    async def scenario():
        universe_id = simulated.hosts[2].node.universe_id
        for host in simulated.hosts[:2]:
            host.crash()
            host.wipe()
            host.start()
        await asyncio.sleep(30)
        assert [node.universe_id for node in simulated.nodes] == [universe_id] * 3
        assert not any(host.led_replicas() for host in simulated.hosts)

    simulated.loop.run(scenario())


def test_no_universe_is_founded_while_a_seed_is_silent():
    with SimulatedUniverse() as universe:
        universe.hosts[2].crash()
        universe.loop.run(asyncio.sleep(10))
        assert universe.nodes[0].not_ready() == "it has not joined a universe: waiting for c-0:1"


def test_one_zone_grows_to_three_and_then_survives_the_loss_of_the_first():
    with Scene.on(zones=1) as scene:
        universe = scene.universe
        universe.run(lambda gateway: scene.write(gateway, t1=1, t2=2, t3=3))
        universe.add_host("b")
        last = universe.add_host("c")
        universe.loop.run(universe.until_calm())
        universe.loop.run(asyncio.sleep(3))
        universe.hosts[0].crash()
        universe.loop.run(asyncio.sleep(20))
        assert universe.run(scene.read, last) == [1, 2, 3]


def test_a_zones_replicas_are_spread_over_its_servers():
    with SimulatedUniverse(servers_per_zone=2) as universe:
        universe.loop.run(universe.until_calm())
        assert sorted(len(node.tablets.replicas) for node in universe.nodes) == [3, 3, 3, 4, 4, 4]


def test_a_lost_zonemasters_replicas_are_rebuilt_on_the_zones_other_server():
    async def scenario():
        await universe.on_any_server(lambda g: g.placing.set_policy(Policy(server_lost_s=5)))
        await universe.on_any_server(lambda gateway: scene.write(gateway, t1=1, t2=2, t3=3))
        master, other = universe.hosts[:2]
        master.lose()
        await asyncio.sleep(4)
        assert len(other.node.tablets.replicas) < len(other.node.roster.groups)
        await universe.until_calm()
        assert len(other.node.tablets.replicas) == len(other.node.roster.groups)
        assert await universe.on(other, scene.read) == [1, 2, 3]

    with Scene.on(servers_per_zone=2) as scene:
        universe = scene.universe
        scene.play(scenario)


def test_a_drained_server_holds_nothing_and_gets_its_share_back_when_that_is_undone():
    async def work(gateway):
        drained = universe.hosts[1].node
        for draining, replicas in [(True, 0), (False, 3)]:
            await gateway.placing.drain("a-1", draining)
            await asyncio.sleep(2)
            await universe.until_calm()
            assert len(drained.tablets.replicas) == replicas
        await gateway.placing.drain("a-0")
        with pytest.raises(FailedPrecondition, match="last server of zone a"):
            await gateway.placing.drain("a-1")

    with Scene.on(servers_per_zone=2) as scene:
        universe = scene.universe
        universe.run(work)


def test_zones_leave_online_but_never_the_last(scene):
    async def work(gateway):
        universe = scene.universe
        await scene.write(gateway, t1=1, t2=2, t3=3)
        for leaving in [("a-0", "b-0"), ("a-0", "b-0", "c-0")]:
            await gateway.placing.set_policy(Policy(leaving=leaving))
            await asyncio.sleep(5)
            await universe.until_calm()
            assert [len(node.tablets.replicas) for node in universe.nodes] == [0, 0, 4]
        for host in universe.hosts[:2]:
            host.crash()
        await asyncio.sleep(10)
        assert await scene.read(gateway) == [1, 2, 3]

    scene.universe.run(work, scene.universe.hosts[2])
