import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from truespan.runtime.rocks import RocksDisk
from truespan.storage.mvcc import DELETED, VersionStore
from truespan.storage.spans import from_key, normalize

KEYS = st.lists(st.sampled_from([0, 1, 255]), max_size=3).map(bytes)
VERSIONS = st.dictionaries(
    st.tuples(KEYS, st.integers(1, 9), st.integers(0, 2)), st.sampled_from([DELETED, b"a", b"b"])
)
PREFIXES = (number.to_bytes(4) for number in itertools.count())


@pytest.fixture(scope="module")
def disk(tmp_path_factory):
    disk = RocksDisk(tmp_path_factory.mktemp("mvcc"))
    yield disk
    disk.close()


@given(VERSIONS, st.lists(st.tuples(KEYS, KEYS)), st.integers(0, 10), st.integers(1, 5))
def test_a_read_sees_each_rows_newest_version_at_its_timestamp(disk, versions, spans, at, page):
    store, batch = VersionStore(disk, next(PREFIXES)), disk.batch()
    for (key, timestamp, origin), value in versions.items():
        store.put(batch, [(key, value)], timestamp, origin)
    disk.write(batch)
    then = {key: value for (key, stamp, _), value in sorted(versions.items()) if stamp <= at}

    scanned, rest = [], normalize(spans)
    while rest:
        rows, resume_key = store.scan(rest, at, page, 1000)
        assert len(rows) <= page
        scanned += rows
        rest = [] if resume_key is None else from_key(rest, resume_key)

    wanted = [(k, v) for k, v in then.items() if v and any(a <= k < b for a, b in spans)]
    assert scanned == wanted
    assert all(store.get(key, at) == (then.get(key) or None) for key, _, _ in versions)
