import asyncio
from unittest import mock

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from truespan.errors import Aborted
from truespan.runtime.slowest import Slowest, Tally
from truespan.storage.spans import point
from truespan.tablet import locks
from truespan.tablet.locks import Holder, LockTable, Mode


class Scene:
    def __init__(self):
        self.now_ns = 0
        self.conflicts = Slowest(lambda: self.now_ns)
        self.table = LockTable(self.release, self.conflicts)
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
    assert scene.table.enter(scene.young, [(second, *asked)]) == (
        {} if shared else {scene.old: asked}
    )


@pytest.mark.parametrize("asked", [point(b"a"), point(b"d"), (b"a", b"b"), (b"d", b"e")])
def test_a_range_ends_where_it_says(asked):
    scene = Scene()
    scene.table.enter(scene.old, [(Mode.EXCLUSIVE, b"b", b"d")])
    assert scene.table.enter(scene.young, [(Mode.EXCLUSIVE, *asked)]) == {}


@scene_test
async def test_a_conflict_is_noted_with_its_key_its_wait_and_its_victims(scene):
    await scene.ask(scene.middle, Mode.READ, point(b"hot"))
    await scene.ask(scene.young, Mode.READ, point(b"cold"))
    assert scene.conflicts.recent(9) == {}
    request = await scene.ask(scene.young, Mode.PUT, point(b"hot"))
    scene.now_ns += 7
    scene.release(scene.middle)
    await request
    await scene.ask(scene.old, Mode.EXCLUSIVE, (b"a", b"d"))
    expected = {(b"hot", False): Tally(1, 0, 7, 7), (b"a", True): Tally(1, 1, 0, 0)}
    assert scene.conflicts.recent(9) == expected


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


KEYS = st.sampled_from([b"a", b"b", b"c", b"d"])
CLAIMS = st.tuples(st.sampled_from(list(Mode)), KEYS.map(point) | st.tuples(KEYS, KEYS))


@settings(max_examples=300, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 3), st.none() | CLAIMS), max_size=30))
def test_whoever_conflicts_is_in_the_way_or_was_before(steps):
    """Against a list of every claim. A step with no claim releases its holder."""

    def at(claimed, key):
        return {mode for mode, (start, end) in claimed if start <= key < end}

    with mock.patch.object(locks, "_KEYS_WORTH_SORTING", 1):
        table, holders = LockTable(None, None), [Holder((age, b"")) for age in range(4)]
        claims, met = {each: [] for each in holders}, set()
        for number, claim in steps:
            holder = holders[number]
            if claim is None:
                table.release(holder, Aborted("released"))
                del claims[holder]
                claims[fresh := Holder((number, b""))] = []
                holders[number] = fresh
                continue
            mode, span = claim
            keys = [
                key for key in (b"a", b"a!", b"b", b"b!", b"c", b"c!", b"d") if at([claim], key)
            ]
            held = {other: {m for key in keys for m in at(claims[other], key)} for other in holders}
            shared = set() if mode is Mode.EXCLUSIVE else {mode}
            rivals = {other for other in holders if other is not holder and held[other] - shared}
            found = set(table.enter(holder, [(mode, *span)]))
            met |= {frozenset((holder, other)) for other in found}
            assert found <= rivals
            assert all(frozenset((holder, other)) in met for other in rivals)
            claims[holder].append(claim)
            if span[0] < span[1]:
                writers = {each for each in holders if held[each] - {Mode.READ}}
                assert set(table.writers([span])) - {holder} == writers - {holder}
