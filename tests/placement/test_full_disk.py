import asyncio

import pytest

from truespan.errors import DiskFull
from truespan.storage.spans import point
from truespan.tablet.writes import Delete

NEARLY_FULL, ROOMY = 200 << 20, 10 << 30


async def set_free(hosts, free_bytes):
    for host in hosts:
        host.disk.free_bytes = free_bytes
    await asyncio.sleep(6)


@pytest.mark.parametrize("free_bytes", [NEARLY_FULL, 0])
def test_one_full_disk_stops_nothing_and_catches_up_when_there_is_room(scene, free_bytes):
    async def work(gateway):
        full = scene.leader(1)
        await set_free([full], free_bytes)
        assert not full.led_replicas()
        written = full.disk._written
        await scene.write(gateway, t1="kept")
        await asyncio.sleep(1)
        assert (full.disk._written == written) == (free_bytes == 0)
        await set_free([full], ROOMY)
        await scene.universe.until_calm()

    scene.universe.run(work, scene.bystander(1))


def test_with_most_disks_full_writes_are_refused_by_name_and_reads_and_deletes_go_on(scene):
    async def work(gateway):
        await scene.write(gateway, t1=1, t2=2)
        await set_free(scene.universe.hosts[1:], NEARLY_FULL)
        with pytest.raises(DiskFull, match=r"disk is full on .*b-0"):
            await scene.write(gateway, t3=3)
        deletion = gateway.begin(scene.database)
        deletion.write([Delete(*point(scene.key(2)))])
        await deletion.commit()
        assert await scene.read(gateway) == [1, None, None]
        await set_free(scene.universe.hosts, ROOMY)
        await scene.write(gateway, t3=3)

    scene.universe.run(work)
