import asyncio
from random import Random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.msgpack import encode

from tests.simulation.disk import SimulatedDisk
from tests.simulation.history import apply_write, cells_of
from truespan.paxos.messages import Entry
from truespan.storage.mvcc import LATEST
from truespan.tablet.commands import Commit, encode_command
from truespan.tablet.evaluation import evaluate
from truespan.tablet.state import TabletState
from truespan.tablet.writes import Check, Delete, Expect, ExpectationFailed, Patch, Put

KEYS = st.sampled_from([b"a", b"a\0", b"b", b"c", b"d", b"e"])
CELLS = st.dictionaries(st.integers(0, 2), st.integers(0, 9), max_size=2).map(encode)
EXPECTS = st.sampled_from([Expect.ANYTHING] * 4 + list(Expect))
WRITES = st.one_of(
    st.builds(Put, KEYS, CELLS, EXPECTS, st.just(())),
    st.builds(Patch, KEYS, CELLS, EXPECTS, st.just(())),
    st.builds(Delete, KEYS, KEYS),
    st.builds(Check, KEYS, KEYS, EXPECTS),
)


def commit(state, writes):
    index = state.applied.index + 1
    changes = asyncio.run(evaluate(writes, state.versions))
    command = Commit(bytes([index]), index * 1000, changes, ())
    list(state.apply(index, Entry(1, encode_command(command))))
    rows, _ = state.versions.scan([(b"", b"z")], LATEST, 100, 10_000)
    return {key: cells_of(cells) for key, cells in rows}


@settings(max_examples=300)
@given(st.lists(st.lists(WRITES, max_size=8), max_size=4))
def test_a_commit_has_the_effect_of_its_writes_one_after_another(transactions):
    state, model = TabletState(SimulatedDisk(Random(0)), 1, b"s"), {}
    for writes in transactions:
        trial = dict(model)
        held = [apply_write(trial, write) for write in writes]
        if all(held):
            model = trial
            assert commit(state, writes) == model
        else:
            with pytest.raises(ExpectationFailed) as raised:
                commit(state, writes)
            assert raised.value.index == held.index(False)


def test_a_stamped_cell_gets_the_commit_timestamp_unless_a_later_write_sets_it():
    state = TabletState(SimulatedDisk(Random(0)), 1, b"s")
    writes = [Put(b"a", encode({}), stamped=(1, 2)), Patch(b"a", encode({2: 5}), stamped=(3,))]
    assert commit(state, writes) == {b"a": {1: 1000, 2: 5, 3: 1000}}
