import asyncio
import contextlib
import subprocess
import sys
from unittest import mock

import pytest

from truespan.runtime.rocks import RocksDisk


def write(disk, **pairs):
    batch = disk.batch()
    for key, value in pairs.items():
        batch.put(key.encode(), value)
    disk.write(batch)


def test_a_scan_does_not_see_later_writes(tmp_path):
    disk = RocksDisk(tmp_path)
    write(disk, a=b"1", b=b"", c=b"3")
    scan = disk.scan(b"a", b"c")
    write(disk, a=b"changed", aa=b"new")
    assert list(scan) == [(b"a", b"1"), (b"b", b"")]
    disk.close()


def test_a_batch_applies_in_order_and_is_there_after_reopening(tmp_path):
    disk = RocksDisk(tmp_path)
    write(disk, a=b"1", b=b"2", c=b"3")
    batch = disk.batch()
    batch.delete_range(b"a", b"c")
    batch.put(b"b", b"again")
    disk.write(batch)
    asyncio.run(disk.sync())
    disk.close()
    disk = RocksDisk(tmp_path)
    assert list(disk.scan(b"", b"z")) == [(b"b", b"again"), (b"c", b"3")]
    disk.close()


def put(disk, key, value):
    (batch := disk.batch()).put(key, value)
    disk.write(batch)


def test_gathered_writes_are_seen_by_each_kind_of_read_and_kept_by_a_close(tmp_path):
    disk = RocksDisk(tmp_path)
    put(disk, b"a", b"")
    assert disk.get(b"a") == b""
    put(disk, b"b", b"2")
    assert disk.cursor().seek(b"b") == (b"b", b"2")
    (batch := disk.batch()).delete_range(b"a", b"c")
    disk.write(batch)
    put(disk, b"b", b"3")
    disk.close()
    with contextlib.closing(RocksDisk(tmp_path)) as reopened:
        assert list(reopened.scan(b"", b"z")) == [(b"b", b"3")]


def test_what_was_synced_survives_a_kill(tmp_path):
    program = f"""
import asyncio, os, pathlib
from tests.runtime.test_rocks import RocksDisk, put
put(disk := RocksDisk(pathlib.Path({str(tmp_path)!r})), b"a", b"1")
asyncio.run(disk.sync())
os._exit(0)
"""
    subprocess.run([sys.executable, "-c", program], check=True)
    with contextlib.closing(RocksDisk(tmp_path)) as reopened:
        assert reopened.get(b"a") == b"1"


def test_nothing_is_read_or_synced_once_a_gathered_write_has_failed(tmp_path):
    with contextlib.closing(RocksDisk(tmp_path)) as disk:
        put(disk, b"a", b"1")
        failing = mock.Mock(write=mock.Mock(side_effect=Exception("IO error")))
        with mock.patch.object(disk, "_db", failing), pytest.raises(Exception, match="IO error"):
            disk.get(b"a")
        for use in disk.cursor, lambda: put(disk, b"b", b""), lambda: asyncio.run(disk.sync()):
            with pytest.raises(Exception, match="IO error"):
                use()
