"""Filling the first table of a `Scene`, and seeing where its rows go."""

import asyncio

from tests.transaction.scene import NAME


async def refresh(scene, gateway):
    scene.database = await gateway.catalog.database(NAME, refresh=True)
    return [group for group, _ in scene.database.location.cut(scene.database.table_span(1))]


async def fill(scene, gateway, rows, value="x"):
    async def work(transaction):
        transaction.write([scene.put(1, value, bytes([row])) for row in rows])
        return await transaction.commit()

    return await gateway.run(NAME, work)


async def count(gateway, database, timestamp_ns=None):
    snapshot = gateway.snapshot(database, timestamp_ns or gateway.strong_timestamp())
    return sum([len(page) async for page in snapshot.scan([database.table_span(1)])])


def holders(scene, marker):
    def holds(host):
        return any(marker in value for _, value in host.disk.scan(b"g", b"h"))

    return [host.name for host in scene.universe.hosts if holds(host)]


async def settle(scene, seconds=3):
    await asyncio.sleep(seconds)
    await scene.universe.until_calm()
