"""Long work lets the event loop turn, so that it cannot cost a lease."""

import asyncio

from tests.simulation.disk import SimulatedCursor, SimulatedDisk
from truespan.storage.spans import point, with_prefix
from truespan.tablet.writes import Delete

ROWS = 12_000


def test_no_turn_of_the_loop_handles_a_whole_large_commit_scan_or_delete(scene, monkeypatch):
    steps_by_turn, loop = {}, scene.universe.loop

    def count(owner, name):
        original = getattr(owner, name)

        def counted(*arguments):
            steps_by_turn[loop.now_ns] = steps_by_turn.get(loop.now_ns, 0) + 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, counted)

    async def commit(gateway, writes):
        transaction = gateway.begin(scene.database)
        transaction.write(writes)
        await transaction.commit()

    async def rows(gateway):
        snapshot = gateway.snapshot(scene.database, gateway.strong_timestamp())
        return sum([len(page) async for page in snapshot.scan([with_prefix(scene.key(1, b""))])])

    async def work(gateway):
        suffixes = [number.to_bytes(2) for number in range(2 * ROWS)]
        await commit(gateway, [scene.put(1, 0, suffix) for suffix in suffixes])
        assert await rows(gateway) == 2 * ROWS
        await commit(gateway, [Delete(*point(scene.key(1, suffix))) for suffix in suffixes[::2]])
        assert await rows(gateway) == ROWS
        await commit(gateway, [Delete(*with_prefix(scene.key(1, b"")))])
        assert await rows(gateway) == 0
        await asyncio.sleep(1)

    count(SimulatedCursor, "next")
    count(SimulatedDisk, "_set")
    scene.universe.run(work, scene.leader(1))
    assert max(steps_by_turn.values()) < ROWS * 3 / 4
