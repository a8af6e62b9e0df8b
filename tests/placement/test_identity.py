import asyncio
from random import Random

import pytest

from truespan.errors import FailedPrecondition, NewerFormat
from truespan.placement.identity import load_identity
from truespan.runtime.rocks import RocksDisk


def identity(folder, name, before=lambda disk: None):
    disk = RocksDisk(folder)
    try:
        before(disk)
        return asyncio.run(load_identity(disk, name, Random()))
    finally:
        disk.close()


def test_a_disk_keeps_its_identity_and_an_empty_one_gets_another(tmp_path):
    assert identity(tmp_path / "one", "a") == identity(tmp_path / "one", "a")
    assert identity(tmp_path / "one", "a") != identity(tmp_path / "two", "a")


def test_another_servers_disk_is_refused(tmp_path):
    identity(tmp_path, "a")
    with pytest.raises(FailedPrecondition, match="belongs to 'a', not 'b'"):
        identity(tmp_path, "b")


def test_a_disk_of_a_later_release_is_refused(tmp_path):
    def write_format_2(disk):
        batch = disk.batch()
        batch.put(b"mformat", b"\x02")
        disk.write(batch)

    with pytest.raises(NewerFormat, match="format version 2"):
        identity(tmp_path, "a", write_format_2)
