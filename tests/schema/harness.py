"""A database in a simulated universe, with blocking calls so that its tests read as scripts."""

import itertools
from contextlib import contextmanager
from functools import reduce

import pytest

from tests.schema.integrity import check_integrity
from tests.simulation.universe import SimulatedUniverse
from truespan.schema.model import Schema
from truespan.schema.reads import KeyedRead, Reading
from truespan.schema.writes.mutations import commit_mutations
from truespan.sql.ddl import apply_ddl
from truespan.sql.engine import Engine
from truespan.sql.formulas import compile_formula


@pytest.fixture(scope="module")
def new_database():
    """Makes a database from DDL statements."""
    numbers = itertools.count()
    with SimulatedUniverse() as universe:
        universe.loop.run(universe.until_calm())
        yield lambda *ddl: ScriptedDatabase(universe, f"db{next(numbers)}", ddl)


class ScriptedDatabase:
    """`scanned` and `rows_scanned` say what the latest transaction or snapshot has read."""

    def __init__(self, universe, name, ddl):
        self._universe = universe
        self._gateway = universe.hosts[0].node.gateway
        self._engine = Engine()
        self._transaction = None
        self._schema = schema = reduce(apply_ddl, ddl, Schema.empty())
        create = self._gateway.catalog.create_database(name, schema.encode(), schema.root_table_ids)
        self._database = self._wait(create)

    def alter(self, *ddl):
        self._schema = schema = reduce(apply_ddl, ddl, self._schema)
        stored = schema.encode(), schema.root_table_ids
        alter = self._gateway.catalog.alter_database(self._database.name, lambda _: stored)
        self._database = self._wait(alter)

    @contextmanager
    def transaction(self, *mutations):
        """The calls inside share it. Unless one raises, it then commits, with `mutations`."""
        self._transaction = transaction = self._watched(self._gateway.begin(self._database))

        async def roll_back():
            transaction.rollback()

        try:
            yield
            commit = commit_mutations(transaction, self._schema, mutations, compile_formula)
            self.committed_ns = self._wait(commit)
            self.mutation_count = transaction.mutation_count
        finally:
            self._transaction = None
            self._wait(roll_back())

    def commit(self, *mutations):
        with self.transaction(*mutations):
            pass
        return self.committed_ns

    def read(self, table, columns, key_set, limit=0):
        reader = self._reader()
        read = KeyedRead(reader.database, self._schema, table, columns)
        return self._rows(Reading(read, reader, self._wait(read.spans(key_set)), limit).pages())

    def prepare(self, sql, types=None):
        return self._engine.prepare(self._database, self._schema, sql, types or {})

    def query(self, sql, types=None, /, **parameters):
        return self._rows(self.prepare(sql, types).start(self._reader(), parameters).pages())

    def execute(self, sql, **parameters):
        return self._wait(self.prepare(sql).start(self._transaction, parameters).change()).count

    def change(self, sql, **parameters):
        """One statement in a transaction of its own. Returns its row count and its rows."""
        with self.transaction():
            return self._wait(self.prepare(sql).start(self._transaction, parameters).change())

    def lose_locks_on(self, table):
        """As when the leader of its group changes, and the gateway is not told."""
        prefix = self._database.table_prefix(self._schema.table(table).id)
        group = self._database.location.group_of(prefix)
        holds = self._universe.leader_of(group).node.tablets.replicas[group].manager.holds
        holds.release(holds.by_key[self._transaction.id.key])

    def check_integrity(self):
        return self._wait(check_integrity(self._reader(), self._schema))

    def _wait(self, coroutine):
        return self._universe.run(lambda _: coroutine)

    def _rows(self, pages):
        async def collect():
            return [row async for page in pages for row in page]

        return self._wait(collect())

    def _reader(self):
        now_ns = self._gateway.strong_timestamp()
        return self._transaction or self._watched(self._gateway.snapshot(self._database, now_ns))

    def _watched(self, reader):
        self.scanned, self.rows_scanned = [], 0
        scan = reader.scan

        async def watched_scan(spans, limit=None, **options):
            self.scanned += spans
            async for page in scan(spans, limit, **options):
                self.rows_scanned += len(page)
                yield page

        async def watched_evaluate(spans, fragment):
            self.scanned += spans
            async for start, page in evaluate(spans, fragment):
                self.rows_scanned += page.output.rows_read
                yield start, page

        reader.scan = watched_scan
        if evaluate := getattr(reader, "evaluate", None):
            reader.evaluate = watched_evaluate
        return reader
