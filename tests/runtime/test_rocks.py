import asyncio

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
