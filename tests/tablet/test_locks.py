import asyncio

import pytest

from truespan.errors import Aborted
from truespan.storage.spans import point
from truespan.tablet.locks import Holder, LockTable, Mode


class Scene:
    def __init__(self):
        self.table = LockTable(self.release)
        self.old, self.middle, self.young = (Holder((age, b"")) for age in range(3))

    def release(self, holder):
        self.table.release(holder, Aborted("released"))

    async def ask(self, holder, mode, span):
        request = asyncio.ensure_future(self.table.acquire(holder, [(mode, *span)]))
        await self.settle()
        return request

    async def settle(self):
        for _ in range(3):
            await asyncio.sleep(0)


def scene_test(test):
    return lambda: asyncio.run(test(Scene()))


@pytest.mark.parametrize("first", Mode)
@pytest.mark.parametrize("second", Mode)
@pytest.mark.parametrize("held", [point(b"k"), (b"a", b"z")])
@pytest.mark.parametrize("asked", [point(b"k"), (b"j", b"l")])
def test_only_holders_of_one_shared_mode_overlap(first, second, held, asked):
    scene = Scene()
    scene.table.enter(scene.old, [(first, *held)])
    shared = first is second and first is not Mode.EXCLUSIVE
    assert scene.table.enter(scene.young, [(second, *asked)]) == ([] if shared else [scene.old])


@pytest.mark.parametrize("asked", [point(b"a"), point(b"d"), (b"a", b"b"), (b"d", b"e")])
def test_a_range_ends_where_it_says(asked):
    scene = Scene()
    scene.table.enter(scene.old, [(Mode.EXCLUSIVE, b"b", b"d")])
    assert scene.table.enter(scene.young, [(Mode.EXCLUSIVE, *asked)]) == []


@scene_test
async def test_the_young_wait_for_the_old(scene):
    await scene.ask(scene.old, Mode.READ, (b"a", b"z"))
    request = await scene.ask(scene.young, Mode.PUT, point(b"absent"))
    assert not request.done()
    scene.release(scene.old)
    await request


@scene_test
async def test_two_readers_that_both_upgrade_do_not_deadlock(scene):
    for holder in (scene.old, scene.young):
        await scene.ask(holder, Mode.READ, point(b"k"))
    young = await scene.ask(scene.young, Mode.EXCLUSIVE, point(b"k"))
    await (await scene.ask(scene.old, Mode.EXCLUSIVE, point(b"k")))
    with pytest.raises(Aborted):
        await young


@scene_test
async def test_a_waiting_writer_is_not_starved_by_later_readers(scene):
    await scene.ask(scene.old, Mode.READ, point(b"k"))
    writer = await scene.ask(scene.middle, Mode.EXCLUSIVE, point(b"k"))
    reader = await scene.ask(scene.young, Mode.READ, point(b"k"))
    scene.release(scene.old)
    await writer
    assert not reader.done()


@scene_test
async def test_asking_again_does_not_jump_the_queue(scene):
    await scene.ask(scene.old, Mode.EXCLUSIVE, point(b"k"))
    (await scene.ask(scene.young, Mode.READ, point(b"k"))).cancel()
    assert not (await scene.ask(scene.young, Mode.READ, point(b"k"))).done()
