"""Generated queries give the reference evaluator's answer, however the rows are reached.

TRUESPAN_QUERY_SEEDS=START:STOP runs other seeds, or more.
"""

import asyncio
import os
import re
import sys
from collections import Counter
from contextlib import ExitStack

import pytest

from tests.differential.oracle import Oracle, OracleFailed, comparable
from tests.differential.query_generator import damaged, generate, with_hints
from tests.differential.query_tables import (
    COLUMNS,
    DDL,
    INDEX_DDL,
    PARAMETERS,
    REWRITES,
    ROWS,
    VIEWS,
)
from tests.schema.harness import new_database
from truespan.errors import InvalidArgument, OutOfRange
from truespan.schema.directories import directory_start
from truespan.schema.layout import index_layout_of
from truespan.schema.writes.mutations import Operation, WriteRows
from truespan.spec.policy import Policy

__all__ = ["new_database"]

SEEDS = range(*map(int, os.environ.get("TRUESPAN_QUERY_SEEDS", "0:400").split(":")))
BATCHES = [SEEDS[start : start + 100] for start in range(0, len(SEEDS), 100)]

ACCEPTED_HERE = {
    "IN subquery with uncomparable types STRUCT": "SELECT AS STRUCT",  # A field is widened.
    "ON clause cannot be used with CROSS JOIN": "JOIN UNNEST|JOIN t",  # It closes an earlier join.
    "Column name c. is ambiguous": r"SELECT \*, ",  # Both columns are the same one.
}
"""The reference's refusals, each with a mark of the queries that Truespan gives a meaning to."""

TYPES = {name: type_ for name, (type_, _) in PARAMETERS.items()}
VALUES = {name: value for name, (_, value) in PARAMETERS.items()}


@pytest.fixture(scope="module")
def oracle():
    tables = {name: (COLUMNS[name], rows) for name, rows in ROWS.items()}
    views = {name: Oracle(tables).query(query) for name, query in VIEWS.items()}
    return Oracle(tables | views, ["WITH_ON_SUBQUERY"])


@pytest.fixture(scope="module")
def databases(new_database):
    def filled(*ddl):
        database = new_database(*ddl)
        for table, rows in ROWS.items():
            if rows:
                names = [name for name, _ in COLUMNS[table]]
                database.commit(WriteRows(Operation.INSERT, table, names, rows))
        return database

    split = filled(*DDL, *INDEX_DDL)
    _scatter(split)
    return {"plain": filled(*DDL), "indexed": filled(*DDL, *INDEX_DDL), "split": split}


def _scatter(scripted):
    """Moves the middle of two tables and of an index to another group."""
    database, schema, gateway = scripted._database, scripted._schema, scripted._gateway
    spans = [
        tuple(directory_start(database, schema, schema.table(table), (key,)) for key in keys)
        for table, keys in {"Parents": (1, 4), "Others": ("", "ab")}.items()
    ]
    entries = index_layout_of(database, schema, schema.find_index("ChildrenByS"))
    spans.append(entries.span(("a",)))

    async def move():
        # A later split or merge would abort the transactions that some batches run in.
        await gateway.placing.set_policy(Policy(split_requests_per_s=10**9, merge_after_s=10**9))
        for span in spans:
            ((home, _),) = database.location.cut(span)
            await gateway.placing.move(database, span, 2 if home == 1 else 1)
        await asyncio.sleep(10)
        return await gateway.catalog.database(database.name, refresh=True)

    scripted._database = moved = scripted._wait(move())
    for span in spans:
        assert list(moved.location.cut(span)) != list(database.location.cut(span))


def _outcome(ask, sql, is_ordered):
    try:
        columns, rows = ask(sql)
    except (InvalidArgument, OutOfRange) as error:
        return type(error).__name__, str(error)
    rows = list(map(comparable, rows))
    described = [(name, str(type_)) for name, type_ in columns]
    return (described, rows if is_ordered else Counter(rows)), ""


def _asking(database):
    return lambda sql: (database.prepare(sql, TYPES).columns, database.query(sql, TYPES, **VALUES))


def _report(differences):
    """The shortest few, which are the easiest to understand."""
    shown = "\n\n".join(sorted(differences, key=len)[:3])
    assert not differences, f"{len(differences)} differ:\n\n{shown}"


def _shorten_pages(monkeypatch):
    """So that these few rows cross the ends of pages, as those of a large table do."""
    for name, module in list(sys.modules.items()):
        if name.startswith("truespan.") and hasattr(module, "PAGE_ROWS"):
            monkeypatch.setattr(module, "PAGE_ROWS", 3)


@pytest.fixture(params=BATCHES, ids=str)
def seeds(request, databases, monkeypatch):
    """Batches take turns at having short pages, and at reading a transaction's own writes."""
    turn = request.param.start // 100
    if turn & 1:
        _shorten_pages(monkeypatch)
    with ExitStack() as stack:
        for database in databases.values() if turn & 2 else ():
            stack.enter_context(database.transaction())
            for statement in REWRITES:
                assert database.execute(statement)
        yield request.param


def test_rows_and_errors_agree(oracle, databases, seeds):
    differences, answered = [], 0
    for seed in seeds:
        sql, is_ordered = generate(seed)
        try:
            expected = _outcome(lambda sql: oracle.query(sql, PARAMETERS), sql, is_ordered)
        except OracleFailed:
            continue
        answered += not expected[1]
        runs = [("plain", sql), ("indexed", sql), ("split", sql)]
        runs += [("indexed", with_hints(sql, seed)), ("split", with_hints(sql, ~seed))]
        for name, text in runs:
            try:
                found = _outcome(_asking(databases[name]), text, is_ordered)
            except Exception as error:
                found = "crash", repr(error)
            if found[0] != expected[0]:
                differences.append(f"{seed} {name}: {text}\nwanted {expected}\nfound  {found}")
                break
    _report(differences)
    assert answered > len(seeds) * 0.8


@pytest.mark.parametrize("batch", BATCHES, ids=str)
def test_damaged_queries_are_refused_alike(oracle, databases, batch):
    """The damage may leave the rows undetermined, so only columns and refusals are compared."""

    def reference(sql):
        return oracle.query(sql, PARAMETERS).columns, []

    def ours(sql):
        return databases["plain"].prepare(sql, TYPES).columns, []

    differences, refused = [], 0
    for seed in batch:
        sql = damaged(generate(seed).sql, seed)
        try:
            expected = _outcome(reference, sql, True)
        except OracleFailed:
            continue
        refused += expected[0] == "InvalidArgument"
        found = _outcome(ours, sql, True)
        is_excused = any(
            re.search(refusal, expected[1]) and re.search(mark, sql)
            for refusal, mark in ACCEPTED_HERE.items()
        )
        if expected[0] not in ("OutOfRange", found[0]) and not is_excused:
            differences.append(f"{seed}: {sql}\nwanted {expected}\nfound  {found}")
    _report(differences)
    assert refused > len(batch) * 0.2
