import asyncio

import pytest

from tests.placement.moving import count, fill, holders, refresh, settle
from tests.transaction.scene import NAME, Scene
from truespan.errors import FailedPrecondition
from truespan.spec.policy import Assignment, Placement, Policy
from truespan.storage.spans import with_prefix
from truespan.tablet import transfers


def test_a_range_takes_its_history_and_a_stale_gateway_follows_it(scene):
    async def work(gateway):
        stale, source, target = scene.database, scene.group(1), scene.group(2)
        then_ns = await fill(scene, gateway, range(5))
        await fill(scene, gateway, range(5, 9))
        await gateway.placing.move(stale, (scene.key(1, b"\3"), scene.key(1, b"\7")), target)
        await settle(scene)
        assert await refresh(scene, gateway) == [source, target, source]
        assert [await count(gateway, stale, then_ns), await count(gateway, stale)] == [5, 9]

    scene.universe.run(work)


@pytest.mark.parametrize("victim", ["source", "target", "driver"])
@pytest.mark.parametrize("step", ["watch", "export", "take_in", "changes", "switch"])
def test_a_move_survives_a_crash_at_any_step(scene, monkeypatch, victim, step):
    universe, reached = scene.universe, []
    monkeypatch.setattr(transfers, "_PAGE_VERSIONS", 4)
    if step != "switch":
        original = getattr(transfers.Transfers, step)
        monkeypatch.setattr(
            transfers.Transfers, step, lambda *arguments: reached.append(1) or original(*arguments)
        )

    async def scenario():
        target, span = scene.group(2), scene.database.table_span(1)
        hosts = {
            "source": scene.leader(1),
            "target": scene.leader(2),
            "driver": universe.leader_of(0),
        }
        source_state = scene.replica(1).store.state
        await universe.on_any_server(lambda gateway: fill(scene, gateway, range(20)))
        await universe.on_any_server(lambda g: g.placing.move(scene.database, span, target))
        await scene.until(lambda: source_state.prepared if step == "switch" else reached)
        hosts[victim].crash()
        await universe.on_any_server(lambda gateway: fill(scene, gateway, range(20, 25)))
        hosts[victim].start()
        await settle(scene)
        assert await universe.on_any_server(lambda gateway: refresh(scene, gateway)) == [target]
        assert await universe.on_any_server(lambda g: count(g, scene.database)) == 25

    scene.play(scenario)


def test_a_large_range_splits_then_merges_when_it_has_shrunk_and_then_nothing_moves():
    async def work(gateway):
        await gateway.placing.set_policy(Policy(split_bytes=60_000, merge_after_s=1))
        await fill(scene, gateway, range(100), "x" * 1_000)
        await settle(scene, 10)
        assert len(await refresh(scene, gateway)) == 2
        await fill(scene, gateway, range(100))
        await settle(scene, 20)
        assert len(await refresh(scene, gateway)) == 1
        before = scene.database.epoch, scene.universe.nodes[0].roster.version
        await settle(scene, 20)
        await refresh(scene, gateway)
        assert (scene.database.epoch, scene.universe.nodes[0].roster.version) == before
        assert await count(gateway, scene.database) == 100

    with Scene.on(schema=b"12") as scene:
        scene.universe.run(work)


@pytest.mark.parametrize(("rows", "ranges"), [(range(50), 2), ([7], 1)])
def test_a_busy_range_splits_unless_one_directory_is_all_its_load(scene, rows, ranges):
    async def work(gateway):
        await gateway.placing.set_policy(Policy(split_requests_per_s=14))
        for _ in range(450):
            await fill(scene, gateway, [scene.universe.random.choice(rows)])
            await asyncio.sleep(0.05)
        assert len(await refresh(scene, gateway)) == ranges

    scene.universe.run(work)


def test_assigned_rows_live_only_in_their_zones_and_follow_an_edit(scene):
    def policy(*zones):
        placement = Placement("near", zones, leader_zone=zones[-1])
        return Policy((placement,), (Assignment("near", NAME, "1", ("2",), ("4",)),))

    async def work(gateway):
        await fill(scene, gateway, [2, 3], "resident")
        await fill(scene, gateway, [1, 4], "roaming")
        for zones in [("a", "b"), ("c",)]:
            await gateway.placing.set_policy(policy(*zones))
            await settle(scene, 15)
            assert holders(scene, b"resident") == [f"{zone}-0" for zone in zones]
            assert len(holders(scene, b"roaming")) == 3
            assert scene.universe.leader_of((await refresh(scene, gateway))[1]).zone == zones[-1]
        with pytest.raises(FailedPrecondition, match="policy does not allow"):
            await gateway.placing.move(scene.database, scene.database.table_span(1), scene.group(2))

        await gateway.placing.set_policy(policy("a", "nowhere"))
        await settle(scene, 10)
        assert holders(scene, b"resident") == ["c-0"]
        (problem,) = scene.universe.leader_of(0).node.driver.progress().problems
        assert "placement near names zone nowhere" in problem
        assert await count(gateway, scene.database) == 4

    scene.universe.run(work)


def test_old_versions_are_collected_and_a_read_of_them_is_refused():
    async def work(gateway):
        then_ns = await fill(scene, gateway, [1], "first")
        await fill(scene, gateway, [1], "second")
        await settle(scene, 15)
        history = scene.replica(1).store.state.versions.history(with_prefix(b"\x01"))
        assert [b"second" in value for _, value in history] == [True]
        # Even for a gateway that believes that the retention is longer.
        with pytest.raises(FailedPrecondition, match="retention"):
            await count(gateway, scene.database, then_ns)

    with Scene.on(schema=b"5") as scene:
        scene.universe.run(work)


def test_a_dropped_table_can_be_read_in_the_past_and_then_leaves_the_disks():
    async def work(gateway):
        then_ns = await fill(scene, gateway, [1], "in the table")
        await scene.write(gateway, t2="in the database")
        await gateway.catalog.alter_database(NAME, lambda old: (old.schema, [2, 3]))
        assert await count(gateway, await gateway.catalog.database_at(NAME, then_ns), then_ns) == 1
        await settle(scene, 20)
        assert holders(scene, b"in the table") == []
        assert len(holders(scene, b"in the database")) == 3
        await gateway.catalog.drop_database(NAME)
        await settle(scene, 8)
        assert holders(scene, b"in the database") == []

    with Scene.on(schema=b"5") as scene:
        scene.universe.run(work)
