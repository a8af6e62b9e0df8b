import os
from contextlib import closing

import pytest

from tests.support.disks import flip_bytes, largest
from truespan.errors import DataLoss
from truespan.server.data_folder import DataFolder

KEYS = [bytes([number]) for number in range(100)]


def filled(path, has_peers=True):
    folder = DataFolder(path, lambda: has_peers)
    with closing(folder.open()) as disk:
        batch = disk.batch()
        for key in KEYS:
            batch.put(key, os.urandom(5_000))
        disk.write(batch)
    folder.open().close()
    return folder


def is_kept(folder):
    with closing(folder.open()) as disk:
        return disk.get(KEYS[0]) is not None and not folder.set_aside_copies()


@pytest.mark.parametrize("has_peers", [True, False])
def test_damage_that_stops_a_server_sets_its_store_aside_unless_it_is_alone(tmp_path, has_peers):
    folder = filled(tmp_path, has_peers)
    flip_bytes(largest(tmp_path, "rocksdb/*.sst"))
    with closing(folder.open()) as disk:
        with pytest.raises(DataLoss, match="checksum") as caught:
            list(map(disk.get, KEYS))
        folder.condemn_if_fatal(disk, caught.value)
    assert is_kept(folder) != has_peers


def test_a_peers_damage_never_condemns_a_sound_store(tmp_path):
    folder = filled(tmp_path)
    with closing(folder.open()) as disk:
        folder.condemn_if_fatal(disk, DataLoss("a peer said so"))
    assert is_kept(folder)


def test_setting_aside_is_taken_up_after_a_crash(tmp_path, monkeypatch):
    folder = filled(tmp_path)
    folder.time_record.write_bytes(b"damaged")
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr("truespan.server.data_folder.sync_folder", lambda _: 1 / 0)
        folder.open()
    assert not is_kept(folder)
    [copy] = folder.set_aside_copies()
    assert {part.name for part in copy.iterdir()} == {"rocksdb", "time.record", "set-aside"}
