"""Whatever the plan, and wherever pages and splits end, a query's answer is SQLite's."""

import os
import sqlite3
from collections import Counter
from random import Random

import pytest

from tests.sql.execution.generated import Queries, for_spanner
from tests.sql.execution.music import COLUMNS, ROWS
from truespan.sql.execute import joins, pacing, run, subqueries
from truespan.transaction import reader

QUERIES = int(os.environ.get("QUERIES", "100"))


@pytest.fixture(scope="module")
def sqlite():
    connection = sqlite3.connect(":memory:")
    for name, columns in COLUMNS.items():
        connection.execute(f"CREATE TABLE {name} ({', '.join(columns)})")
        marks = ", ".join("?" * len(columns))
        connection.executemany(f"INSERT INTO {name} VALUES ({marks})", ROWS[name])
    yield connection
    connection.close()


def shrink_every_batch(patch):
    for module in (pacing, joins, reader):
        patch.setattr(module, "PAGE_ROWS", 5)
    for module in (joins, subqueries):
        patch.setattr(module, "LOOKUP_BYTES", 1_500)
        patch.setattr(module, "WHOLE_TABLE_BYTES", 3_000)
    patch.setattr(pacing, "_SORTED_AT_ONCE", 4)
    patch.setattr(run, "_ROWS_ASKING_TOGETHER", 4)


def test_generated_queries_agree_with_sqlite(plain, indexed, split, sqlite, monkeypatch):
    for seed in range(QUERIES):
        text, is_ordered = Queries(Random(seed)).query()
        sql, shape = for_spanner(text), list if is_ordered else Counter
        expected = shape(sqlite.execute(text).fetchall())
        assert shape(plain.query(sql)) == expected, sql
        rows = indexed.query(sql)
        assert shape(rows) == expected, sql
        with monkeypatch.context() as patch:
            shrink_every_batch(patch)
            if seed % 2:
                assert split.query(sql) == rows, sql
            else:
                with split.transaction():
                    assert split.query(sql) == rows, sql
