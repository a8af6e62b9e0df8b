import asyncio

import pytest

from tests.placement.moving import fill, holders, refresh, settle
from tests.transaction.scene import NAME, TABLES, Scene
from truespan.errors import FailedPrecondition, InvalidArgument
from truespan.spec.policy import Assignment, Placement, Policy
from truespan.storage.spans import with_prefix

SLOWEST = 64 << 10


def only_in(name, zones, table=None, **tuning):
    return Policy((Placement(name, tuple(zones)),), (Assignment(name, NAME, table),), **tuning)


def test_renaming_a_placement_sends_no_old_log_to_a_zone_that_it_excludes(scene):
    async def work(gateway):
        await gateway.placing.set_policy(only_in("old", "ab", "1"))
        await settle(scene)
        await fill(scene, gateway, [1], "resident")
        await gateway.placing.set_policy(only_in("new", "ab", "1"))
        for _ in range(500):
            await asyncio.sleep(0.02)
            assert holders(scene, b"resident") == ["a-0", "b-0"]
        assert {group.placement for group in scene.universe.nodes[0].roster.groups.values()} == {
            "",
            "new",
        }

    scene.universe.run(work)


def test_a_new_table_never_starts_outside_its_placement(scene):
    async def add_table(gateway, table):
        database = await gateway.catalog.alter_database(
            NAME, lambda old: (old.schema, [*old.tables, table])
        )
        group = database.location.group_of(database.table_prefix(table))
        return scene.universe.nodes[0].roster.groups[group].placement

    async def work(gateway):
        await gateway.placing.set_policy(only_in("near", "ax"))
        with pytest.raises(FailedPrecondition, match="assigned to placement near"):
            await add_table(gateway, 4)
        for zones in ("ab", "abx"):
            await gateway.placing.set_policy(only_in("near", zones))
            await settle(scene)
        assert await add_table(gateway, 4) == "near"

    scene.universe.run(work)


def test_a_target_that_dies_midway_holds_up_neither_other_moves_nor_the_schema(scene):
    async def work(gateway):
        universe = scene.universe
        await fill(scene, gateway, range(200), "bulk" * 4_000)
        await gateway.placing.set_policy(only_in("far", "c", "1", move_bytes_per_s=SLOWEST))
        await asyncio.sleep(5)
        universe.hosts[2].crash()
        await gateway.placing.set_policy(Policy())
        await gateway.placing.move(scene.database, scene.database.table_span(2), scene.group(3))
        await asyncio.sleep(30)
        await gateway.catalog.alter_database(NAME, lambda old: (old.schema, TABLES))
        await refresh(scene, gateway)
        assert scene.group(2) == scene.group(3) and scene.database.littered
        universe.hosts[2].start()
        await settle(scene, 15)
        await refresh(scene, gateway)
        assert not scene.database.littered

    scene.universe.run(work)


@pytest.mark.parametrize(
    "tuning", [{"merge_after_s": 10**11}, {"move_bytes_per_s": 1}, {"groups_per_server": 200_000}]
)
def test_a_number_out_of_range_is_refused_by_name(scene, tuning):
    with pytest.raises(InvalidArgument, match=next(iter(tuning))):
        scene.universe.run(lambda gateway: gateway.placing.set_policy(Policy(**tuning)))


def test_a_range_that_arrives_slowly_is_still_collected():
    async def work(gateway):
        for _ in range(2):
            await fill(scene, gateway, range(100), "x" * 2_000)
        await gateway.placing.set_policy(Policy(move_bytes_per_s=SLOWEST))
        await gateway.placing.move(scene.database, scene.database.table_span(1), scene.group(2))
        await settle(scene, 60)
        assert len(list(scene.replica(2).store.state.versions.history(with_prefix(b"\x01")))) == 100

    with Scene.on(schema=b"30") as scene:
        scene.universe.run(work)


def test_a_merge_leaves_a_pinned_boundary_at_its_other_end(scene):
    async def work(gateway):
        low, high = scene.key(1, b"\3"), scene.key(1, b"\6")
        await fill(scene, gateway, [0, 1, 2, 4, 7, 8])
        await gateway.placing.set_policy(Policy(merge_after_s=1))
        await gateway.placing.move(scene.database, (low, high), scene.group(2))
        await settle(scene)
        await gateway.placing.split(scene.database, [low], until_ns=1)
        await settle(scene, 20)
        await refresh(scene, gateway)
        assert [scene.database.location.has_boundary(key) for key in (low, high)] == [False, True]

    scene.universe.run(work)
