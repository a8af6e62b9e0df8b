import math
from decimal import Decimal

import pytest

from truespan.errors import OutOfRange
from truespan.schema.writes.mutations import Operation, WriteRows
from truespan.sql import engine
from truespan.sql.execute import pacing

SALES = [
    (1, "b", 10, 1e16, Decimal("0.1")),
    (2, "a", None, 1.0, Decimal("0.2")),
    (3, None, 30, -1e16, None),
    (4, "a", 10, math.nan, Decimal("0.2")),
    (5, "b", 5, math.nan, None),
    (6, None, 30, None, None),
]


@pytest.fixture(scope="module")
def shop(new_database):
    database = new_database(
        "CREATE TABLE Sales (Id INT64 PRIMARY KEY, Who STRING(9), N INT64, F FLOAT64, P NUMERIC)",
        "CREATE TABLE Many (K INT64, V INT64) PRIMARY KEY (K)",
    )
    database.commit(
        WriteRows(Operation.INSERT, "Sales", ["Id", "Who", "N", "F", "P"], SALES),
        WriteRows(Operation.INSERT, "Many", ["K", "V"], [(k, k * 7 % 100) for k in range(5_000)]),
    )
    return database


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("SELECT * FROM Sales WHERE Id = 1", SALES[:1]),
        ("SELECT s.n, S.*, FROM sales s WHERE N = 10 AND Who > 'a'", [(10, *SALES[0])]),
        ("SELECT Id FROM Sales WHERE N != 10", [3, 5, 6]),
        ("SELECT Id FROM Sales WHERE Id < 2.5", [1, 2]),
        ("SELECT Id FROM Sales WHERE P = 0.2", [2, 4]),
        ("SELECT Id FROM Sales ORDER BY F, Id DESC", [6, 5, 4, 3, 2, 1]),
        ("SELECT Id FROM Sales ORDER BY Who DESC, N", [5, 1, 2, 4, 3, 6]),
        ("SELECT -Id AS Id FROM Sales ORDER BY Id LIMIT 2 OFFSET 1", [-5, -4]),
        ("SELECT Id FROM Sales LIMIT 0", []),
        ("SELECT DISTINCT Who FROM Sales ORDER BY 1", [None, "a", "b"]),
        (
            "SELECT COUNT(*), COUNT(N), COUNT(DISTINCT N), COUNT(DISTINCT F) FROM Sales",
            [(6, 5, 3, 4)],
        ),
        ("SELECT SUM(N), AVG(N), MIN(Who), MAX(N) FROM Sales", [(85, 17.0, "a", 30)]),
        ("SELECT SUM(P), AVG(P) FROM Sales", [(Decimal("0.5"), Decimal("0.166666667"))]),
        ("SELECT SUM(F) FROM Sales WHERE Id <= 3", [1.0]),
        ("SELECT IS_NAN(MIN(F)), IS_NAN(MAX(F)), IS_NAN(SUM(F)) FROM Sales", [(True,) * 3]),
        (
            "SELECT COUNTIF(N > 9), LOGICAL_AND(N > 9), LOGICAL_OR(N > 9) FROM Sales",
            [(4, False, True)],
        ),
        ("SELECT COUNT(*), SUM(N), MAX(N) FROM Sales WHERE FALSE", [(0, None, None)]),
        ("SELECT COUNT(*) FROM Sales WHERE FALSE GROUP BY Who", []),
        ("SELECT COUNT(*) FROM Sales GROUP BY F ORDER BY F", [1, 2, 1, 1, 1]),
        (
            "SELECT Who, SUM(N) N FROM Sales GROUP BY Who HAVING N > 10 ORDER BY SUM(Sales.N)",
            [("b", 15), (None, 60)],
        ),
        ("SELECT MOD(Id, 2) + 1, COUNT(*) FROM Sales GROUP BY MOD(Id, 2)", [(2, 3), (1, 3)]),
        ("SELECT DISTINCT COUNT(*) FROM Sales GROUP BY Who", [2]),
        ("SELECT SUM(IF(Id <= 3, 1, -1) * 9223372036854775807) FROM Sales", [0]),
        ("SELECT COUNT(*), SUM(K) FROM Many", [(5_000, 12_497_500)]),
        ("SELECT K FROM Many LIMIT 2 OFFSET 4321", [4321, 4322]),
    ],
)
def test_rows(shop, sql, expected):
    assert shop.query(sql) == [row if isinstance(row, tuple) else (row,) for row in expected]


def test_a_sum_that_ends_out_of_range_fails(shop):
    with pytest.raises(OutOfRange, match="int64 overflow"):
        shop.query("SELECT SUM(9223372036854775807) FROM Sales")


def test_column_names_are_as_the_query_spells_them(shop):
    columns = shop.prepare("SELECT id, N + 1, Who AS `a b` FROM Sales").columns
    assert [(name, str(type_)) for name, type_ in columns] == [
        *(("id", "INT64"), ("", "INT64"), ("a b", "STRING"))
    ]


@pytest.mark.parametrize("limit", [3, 700, 5_000])
def test_a_sort_in_several_runs_keeps_ties_in_key_order(shop, monkeypatch, limit):
    monkeypatch.setattr(pacing, "_SORTED_AT_ONCE", 500)
    expected = sorted(range(5_000), key=lambda k: -(k * 7 % 100))[:limit]
    rows = shop.query("SELECT K FROM Many ORDER BY V DESC LIMIT @n", n=limit)
    assert [k for (k,) in rows] == expected


def test_a_limit_in_key_order_stops_the_scan(shop):
    assert shop.query("SELECT K FROM Many WHERE K > 7 ORDER BY K LIMIT 2") == [(8,), (9,)]
    assert shop.rows_scanned == 2


def test_a_negative_limit_parameter_is_refused(shop):
    with pytest.raises(OutOfRange, match="negative"):
        shop.query("SELECT 1 LIMIT @n", n=-1)


def test_a_plan_is_reused_until_the_schema_changes(new_database):
    database = new_database("CREATE TABLE T (A INT64) PRIMARY KEY ()")
    assert database.prepare("SELECT * FROM T") is database.prepare("SELECT * FROM T")
    database.alter("DROP TABLE T", "CREATE TABLE T (B INT64) PRIMARY KEY ()")
    assert database.prepare("SELECT * FROM T").columns[0].name == "B"


def test_the_cache_forgets_the_least_recently_used(new_database, monkeypatch):
    monkeypatch.setattr(engine, "CACHED_CHARACTERS", 5_000)
    database = new_database()
    hot, cold = database.prepare("SELECT 'hot'"), database.prepare("SELECT 'cold'")
    for number in range(50):
        database.prepare(f"SELECT {number}")
        assert database.prepare("SELECT 'hot'") is hot
    assert database.prepare("SELECT 'cold'") is not cold
