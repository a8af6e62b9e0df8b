from random import Random

from tests.simulation.disk import SimulatedDisk
from truespan.storage import pieces
from truespan.storage.log import LogStore


def test_long_entries_are_stored_in_pieces_and_dropped_whole(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 4)
    disk = SimulatedDisk(Random(0))
    store, entries = LogStore(disk, 1), [b"123456789", b"1234", b"1", b"12345678", b"123456789"]
    batch = disk.batch()
    for index, entry in enumerate(entries, 1):
        store.put(batch, index, entry)
    disk.write(batch)
    assert list(store.read_from(1)) == entries
    assert max(len(value) for _, value in disk.scan(b"g", b"h")) == 4

    batch = disk.batch()
    store.drop_through(batch, 1)
    store.drop_from(batch, 4)
    store.put(batch, 4, b"new")
    disk.write(batch)
    assert list(store.read_from(0)) == [b"1234", b"1", b"new"]


def test_a_crash_never_leaves_part_of_an_entry(monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_BYTES", 4)
    entries, survivors = [bytes([n]) * 10 for n in range(3)], set()
    for seed in range(40):
        disk = SimulatedDisk(Random(seed))
        store = LogStore(disk, 1)
        for index, entry in enumerate(entries, 1):
            store.put(batch := disk.batch(), index, entry)
            disk.write(batch)
        disk.crash()
        found = list(store.read_from(1))
        assert found == entries[: len(found)]
        survivors.add(len(found))
    assert survivors == {0, 1, 2, 3}
