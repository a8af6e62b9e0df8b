"""Which plan a query gets, and what it then reads."""

import pytest
from msgspec.structs import replace

from truespan.errors import InvalidArgument
from truespan.schema.model import State
from truespan.schema.types import INT64, array_of, struct_of
from truespan.sql.engine import Engine
from truespan.storage.spans import is_point

SINGERS_AND_ALBUMS = "SELECT * FROM Singers si JOIN{} Albums a ON a.S = si.S"


@pytest.mark.parametrize(
    ("sql", "plan"),
    [
        ("SELECT * FROM Singers WHERE S = 1 AND Name = 'a'", "Singers"),
        ("SELECT S FROM Singers", "Singers"),
        ("SELECT S FROM Singers WHERE Name = 'a'", "SingersByName"),
        ("SELECT Rank FROM Singers WHERE Name LIKE 'a%'", "Back Join, SingersByName, Singers"),
        ("SELECT S FROM Singers WHERE Name = 'a' FOR UPDATE", "Back Join, SingersByName, Singers"),
        ("SELECT Rank FROM Singers WHERE Name IS NULL", "Singers"),
        ("SELECT S FROM Singers WHERE Name = 'a' OR Rank = 1", "Singers"),
        ("SELECT Name FROM Singers WHERE Born > 1", "SingersByBorn"),
        ("SELECT Name FROM Singers WHERE Born IS NULL", "Singers"),
        ("SELECT Name FROM Singers WHERE Born IS NOT NULL", "SingersByBorn"),
        ("SELECT A FROM Albums WHERE S = 1 AND Sales = 2", "AlbumsBySales"),
        ("SELECT S FROM Singers@{FORCE_INDEX=_BASE_TABLE} WHERE Name = 'a'", "Singers"),
        ("SELECT * FROM Singers@{FORCE_INDEX=SingersByName}", "Back Join, SingersByName, Singers"),
        ("@{FORCE_INDEX=_BASE_TABLE} SELECT S FROM Singers WHERE Name = 'a'", "Singers"),
        # Order
        ("SELECT S FROM Singers ORDER BY Name, S", "SingersByName"),
        ("SELECT * FROM Singers ORDER BY Name", "Sort, Singers"),
        ("SELECT * FROM Singers ORDER BY Name LIMIT 1", "Limit, Back Join, SingersByName, Singers"),
        ("SELECT S FROM Singers ORDER BY Born DESC LIMIT 1", "Limit, Top Sort, Singers"),
        ("SELECT S FROM Singers WHERE Born IS NOT NULL ORDER BY Born DESC", "SingersByBorn"),
        ("SELECT A FROM Albums WHERE S = 1 ORDER BY Sales DESC", "AlbumsBySales"),
        (SINGERS_AND_ALBUMS.format("") + " ORDER BY si.S", "Lookup Join, Singers, Albums"),
        # Joins
        ("@{JOIN_METHOD=HASH_JOIN}" + SINGERS_AND_ALBUMS.format(""), "Hash Join, Singers, Albums"),
        (SINGERS_AND_ALBUMS.format("@{JOIN_METHOD=HASH_JOIN}"), "Hash Join, Singers, Albums"),
        (
            SINGERS_AND_ALBUMS.format("@{JOIN_METHOD=HASH_JOIN, HASH_JOIN_BUILD_SIDE=BUILD_LEFT}"),
            "Hash Join, Albums, Singers",
        ),
        (
            "SELECT 1 FROM Albums a, Labels l WHERE a.Label = l.L AND l.Owner = 2",
            "Lookup Join, LabelsByOwner, AlbumsByLabel",
        ),
        (
            "SELECT 1 FROM Albums a JOIN@{FORCE_JOIN_ORDER=TRUE} Labels l ON a.Label = l.L"
            " WHERE l.Owner = 2",
            "Hash Join, Albums, LabelsByOwner",
        ),
        (
            "SELECT 1 FROM Singers si, Labels l, Albums a WHERE a.S = si.S AND a.Label = l.L",
            "Lookup Join, Lookup Join, Singers, Albums, Labels",
        ),
        ("SELECT 1 FROM Singers JOIN Labels ON Rank < L", "Nested Loop Join, Singers, Labels"),
        ("SELECT 1 FROM Singers FULL JOIN Labels ON Rank = L", "Hash Join, Singers, Labels"),
        (
            "SELECT Name FROM Labels JOIN UNNEST([1, 2]) AS id ON L = id",
            "Lookup Join, Unnest, Values, Labels",
        ),
        # Subqueries
        (
            "SELECT 1 FROM Singers si WHERE NOT EXISTS (SELECT 1 FROM Albums a WHERE a.S = si.S)",
            "Lookup Join, Singers, Albums",
        ),
        (
            "SELECT 1 FROM Labels WHERE L = 1 AND Owner IN (SELECT S FROM Singers)",
            "Lookup Join, Labels, Singers",
        ),
        (
            "SELECT 1 FROM Labels WHERE Owner NOT IN (SELECT S FROM Singers)",
            "Labels, Array Subquery, Singers",
        ),
        # Groups
        ("SELECT S, COUNT(*) FROM Albums GROUP BY S", "Stream Aggregate, Albums"),
        ("SELECT A, COUNT(*) FROM Albums GROUP BY A", "Hash Aggregate, Albums"),
        (
            "SELECT * FROM (SELECT Name, COUNT(*) FROM Singers GROUP BY Name) WHERE Name = 'a'",
            "Hash Aggregate, SingersByName",
        ),
    ],
)
def test_the_plan(indexed, sql, plan):
    assert ", ".join(indexed.plan(sql)) == plan


def test_a_filter_reaches_the_key_through_subqueries_unions_and_outer_joins(plain):
    sql = """SELECT COUNT(*) FROM (
               SELECT si.S AS K FROM Singers si LEFT JOIN Labels l ON l.L = si.Rank AND FALSE
               UNION ALL SELECT L FROM Labels) WHERE K = 2"""
    assert plain.query(sql) == [(2,)]
    assert [is_point(span) for span in plain.scanned] == [True, True]


def test_a_null_filtered_index_cannot_be_forced_where_it_would_lose_rows(indexed):
    forced = "SELECT S FROM Singers@{FORCE_INDEX=SingersByBorn}"
    for condition in ("TRUE", "Born = 1 OR S = 1", "IFNULL(Born, 0) = 0"):
        with pytest.raises(InvalidArgument, match="filters nulls"):
            indexed.prepare(f"{forced} WHERE {condition}")
    assert "SingersByBorn" in indexed.plan(f"{forced} JOIN Labels ON Born + 1 = L")


@pytest.mark.parametrize(
    ("sql", "scans"),
    [
        (SINGERS_AND_ALBUMS.format(""), 2),
        ("SELECT ARRAY(SELECT A FROM Albums a WHERE a.S = si.S) FROM Singers si", 2),
        ("SELECT (SELECT COUNT(*) FROM Albums a WHERE a.A = si.Rank) FROM Singers si", 2),
        ("SELECT S + (SELECT MAX(L) FROM Labels) FROM Singers", 2),
        ("SELECT IF(S > 99, (SELECT MAX(L) FROM Labels), 0) FROM Singers", 1),
    ],
)
def test_no_table_is_scanned_once_for_each_row(plain, monkeypatch, sql, scans):
    monkeypatch.setattr("truespan.sql.execute.run.TURN_S", 60)
    plain.run(sql, profile=True)
    nodes = plain.latest.explain().walk()
    assert sum(node.stats.executions for node in nodes if "target" in node.details) == scans


def test_the_values_of_a_subquery_become_keys(indexed):
    indexed.query("SELECT * FROM Singers WHERE S IN (SELECT L FROM Labels WHERE L IN (2, 5))")
    assert [is_point(span) for span in indexed.scanned] == [True] * 4


def test_only_the_columns_that_are_used_are_decoded(plain):
    plan = plain.prepare("SELECT Born FROM (SELECT * FROM Singers) WHERE Rank = 1").explain()
    assert [*plan.walk()][-1].details["columns"] == "Born, Rank"


def test_a_profile_counts_the_rows_of_each_operator(plain):
    plain.run("SELECT L FROM Labels WHERE L > 2 AND L != 4 ORDER BY L DESC LIMIT 2", profile=True)
    rows = {node.name: node.stats.rows for node in plain.latest.explain().walk()}
    assert (rows["Limit"], rows["Table Scan"]) == (2, 4)
    stats = plain.latest.stats
    assert (stats.rows_returned, stats.rows_scanned, stats.rows_received) == (2, 5, 4)
    assert stats.peak_memory_bytes > 0


def test_a_virtual_column_is_computed_or_comes_from_an_index(inspected):
    database = inspected(
        "CREATE TABLE T (K INT64, N INT64, Twice INT64 AS (IFNULL(N, 0) * 2),"
        " Next INT64 AS (Twice + 1)) PRIMARY KEY (K)",
        "CREATE INDEX ByTwice ON T (Twice)",
    ).load({"T": [(1, 5), (2, None)]}, {"T": ["K", "N"]})
    assert database.query("SELECT Next FROM T WHERE Next < 99") == [(11,), (1,)]
    assert database.plan("SELECT K FROM T WHERE Twice = 10") == ["ByTwice"]
    assert database.query("SELECT K, Next FROM T WHERE Twice = 10") == [(1, 11)]


@pytest.mark.parametrize("names", [("", ""), ("x", "y")])
def test_an_array_of_structs_gives_whole_keys(plain, names):
    types = {"keys": array_of(struct_of((name, INT64) for name in names))}
    sql = "SELECT S, A FROM Albums WHERE (A, S) IN UNNEST(@keys)"
    assert plain.query(sql, types, keys=[(0, 1), None, (2, 2), (0, None)]) == [(1, 0), (2, 2)]
    assert [is_point(span) for span in plain.scanned] == [True] * 3


def test_an_index_that_is_being_filled_is_not_read(indexed):
    singers, *others = indexed._schema.tables
    filling = tuple(replace(index, state=State.WRITE_ONLY) for index in singers.indexes)
    schema = replace(indexed._schema, tables=(replace(singers, indexes=filling), *others))
    sql = "SELECT S FROM Singers WHERE Name = 'a'"
    assert "Index Scan" not in str(Engine().prepare(indexed._database, schema, sql, {}).explain())


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT b.K FROM T a JOIN T b ON a.Tenant = b.Tenant AND a.K = b.V",
        "SELECT (SELECT b.K FROM T b WHERE b.Tenant = a.Tenant AND b.V = a.K) FROM T a",
    ],
)
def test_rows_that_seek_the_same_prefix_share_one_read_of_it(inspected, monkeypatch, sql):
    database = inspected("CREATE TABLE T (Tenant INT64, K INT64, V INT64) PRIMARY KEY (Tenant, K)")
    database.load({"T": [(1, k, 299 - k) for k in range(300)]}, {"T": ["Tenant", "K", "V"]})
    for module in ("joins", "subqueries"):
        monkeypatch.setattr(f"truespan.sql.execute.{module}.LOOKUP_BYTES", 1_000)
    monkeypatch.setattr("truespan.sql.execute.joins.PAGE_ROWS", 10)
    assert database.query(sql) == [(299 - k,) for k in range(300)]
    assert database.rows_scanned == 600
