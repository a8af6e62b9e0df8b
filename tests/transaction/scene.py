"""A database of three one-row tables, each in its own group, on a simulated universe."""

import asyncio
import contextlib

from msgspec.msgpack import decode, encode

from tests.simulation.schemas import HOUR, ByteSchemas
from tests.simulation.universe import SimulatedUniverse
from truespan.storage.spans import point
from truespan.tablet.writes import Put

NAME = "scene"
TABLES = (1, 2, 3)


class Scene:
    @classmethod
    @contextlib.contextmanager
    def on(cls, schema=HOUR, **shape):
        with SimulatedUniverse(schemas=ByteSchemas(), **shape) as universe:
            universe.loop.run(universe.until_calm())
            yield cls(universe, schema)

    def __init__(self, universe, schema):
        self.universe = universe
        self.database = universe.run(lambda g: g.catalog.create_database(NAME, schema, TABLES))

    def key(self, table, suffix=b"k"):
        return self.database.table_prefix(table) + suffix

    def put(self, table, value, suffix=b"k"):
        return Put(self.key(table, suffix), encode({0: value}))

    def group(self, table):
        return self.database.location.group_of(self.key(table))

    def leader(self, table):
        return self.universe.leader_of(self.group(table))

    def replica(self, table):
        return self.leader(table).node.tablets.replicas[self.group(table)]

    def bystander(self, *tables):
        return next(h for h in self.universe.hosts if h not in map(self.leader, tables))

    def play(self, scenario):
        return self.universe.loop.run(scenario())

    def start(self, host, work):
        return asyncio.ensure_future(self.universe.on(host, work))

    async def until(self, condition):
        while not condition():
            await asyncio.sleep(0.00002)

    async def get(self, reader, table):
        rows = [row async for page in reader.scan([point(self.key(table))]) for row in page]
        return decode(rows[0][1])[0] if rows else None

    async def write(self, gateway, **values):
        transaction = gateway.begin(self.database)
        transaction.write([self.put(int(table[1:]), value) for table, value in values.items()])
        return await transaction.commit()

    async def read(self, gateway, timestamp_ns=None):
        snapshot = gateway.snapshot(self.database, timestamp_ns or gateway.strong_timestamp())
        return [await self.get(snapshot, table) for table in TABLES]
