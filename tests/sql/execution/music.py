"""One small data set, with NULLs and repeats, for databases that are laid out in various ways."""

import asyncio
from random import Random

from tests.schema.harness import ScriptedDatabase
from truespan.schema.layout import index_layout_of, layout_of
from truespan.schema.writes.mutations import Operation, WriteRows
from truespan.sql.engine import Engine
from truespan.sql.statement import Options

TABLES = (
    "CREATE TABLE Singers (S INT64, Name STRING(9), Born INT64, Rank INT64) PRIMARY KEY (S)",
    "CREATE TABLE Albums (S INT64, A INT64, Label INT64, Sales INT64, Title STRING(9))"
    " PRIMARY KEY (S, A DESC), INTERLEAVE IN PARENT Singers",
    "CREATE TABLE Labels (L INT64, Name STRING(9), Owner INT64) PRIMARY KEY (L)",
)
INDEXES = (
    "CREATE INDEX SingersByName ON Singers (Name)",
    "CREATE NULL_FILTERED INDEX SingersByBorn ON Singers (Born DESC) STORING (Name)",
    "CREATE INDEX AlbumsByLabel ON Albums (Label, Sales)",
    "CREATE INDEX AlbumsBySales ON Albums (S, Sales DESC), INTERLEAVE IN Singers",
    "CREATE UNIQUE NULL_FILTERED INDEX LabelsByOwner ON Labels (Owner)",
)
COLUMNS = {
    "Singers": ["S", "Name", "Born", "Rank"],
    "Albums": ["S", "A", "Label", "Sales", "Title"],
    "Labels": ["L", "Name", "Owner"],
}


def _rows():
    pick = Random(0).choice
    names, numbers = [None, "", "a", "ab", "b", "c"], [None, *range(6)]
    singers = [None, *range(1, 12)]
    return {
        "Singers": [(s, pick(names), pick(numbers), pick(numbers)) for s in singers],
        "Albums": [
            (s, a, pick(numbers), pick(numbers), pick(names))
            for place, s in enumerate(singers)
            for a in range((place + 1) % 5)
        ],
        "Labels": [(k, pick(names), 2 * k if k % 3 else None) for k in range(1, 8)],
    }


ROWS = _rows()


class InspectedDatabase(ScriptedDatabase):
    """`run` gives a whole execution, and keeps it in `latest`."""

    def load(self, rows=ROWS, columns=COLUMNS):
        self.commit(
            *(WriteRows(Operation.INSERT, name, columns[name], rows[name]) for name in rows)
        )
        return self

    def use_memory(self, pool):
        self._engine = Engine(pool)

    def plan(self, sql):
        """The names of its operators, in pre-order, with each scan's target."""
        nodes = self.prepare(sql).explain().walk()
        return [node.details.get("target", node.name) for node in nodes if node.name != "Compute"]

    def snapshot(self, host=0):
        gateway = self._universe.hosts[host].node.gateway
        return gateway.snapshot(self._database, self.committed_ns)

    def start(self, sql, partitioned=False, parameters=None, reader=None, **options):
        statement = self._engine.prepare(self._database, self._schema, sql, {}, partitioned)
        reader = reader or self._transaction or self.snapshot()
        self.latest = statement.start(reader, parameters or {}, Options(**options))
        return self.latest

    def run(self, sql, **options):
        return self._rows(self.start(sql, **options).pages())

    def wait(self, coroutine, host=0):
        return self._universe.run(lambda _: coroutine, self._universe.hosts[host])

    def begin(self):
        return self._gateway.begin(self._database)

    def key(self, name, *values):
        if index := self._schema.find_index(name):
            return index_layout_of(self._database, self._schema, index).encode_key(values)
        return layout_of(self._database, self._schema, self._schema.table(name)).encode_key(values)

    def split(self, *keys):
        async def split_and_wait():
            await self._gateway.placing.split(self._database, keys)
            for _ in range(600):
                await asyncio.sleep(0.1)
                self._database = await self._gateway.catalog.database(self._database.name, True)
                if not self._database.wishes and not self._database.move:
                    break

        self._wait(split_and_wait())
        assert all(map(self._database.location.has_boundary, keys))
        return self
