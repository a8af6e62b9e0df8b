"""What SQLite cannot judge: NaN, errors, bags, and the modifiers of aggregates."""

import math

import pytest

from truespan.errors import OutOfRange, Unimplemented
from truespan.sql.execute import pacing

NAN = math.nan
PAIRS = "UNNEST([STRUCT(3 AS v, 1 AS w), (1, 2), (NULL, 2), (3, 2), (2, NULL), (1, 2), (4, 0)])"


@pytest.fixture(scope="module")
def floats(inspected):
    database = inspected(
        "CREATE TABLE F (K FLOAT64, N INT64, V FLOAT64) PRIMARY KEY (K)",
        "CREATE INDEX ByN ON F (N)",
    )
    rows = [(None, 0, None), (NAN, 1, NAN), (0.0, 2, -0.0), (1.0, 3, 0.0)]
    return database.load({"F": rows}, {"F": ["K", "N", "V"]})


@pytest.mark.parametrize(
    ("sql", "expected"),
    [
        ("SELECT a.N, b.N FROM F a JOIN F b ON a.V = b.K", [(2, 2), (3, 2)]),
        ("SELECT COUNT(*) FROM F a JOIN@{JOIN_METHOD=HASH_JOIN} F b ON a.K = b.K", [(2,)]),
        ("SELECT N FROM F a WHERE NOT EXISTS (SELECT 1 FROM F b WHERE b.K = a.K)", [(0,), (1,)]),
        ("SELECT (SELECT COUNT(*) FROM F b WHERE b.K = a.V) FROM F a", [(0,), (0,), (1,), (1,)]),
        ("SELECT V FROM F@{FORCE_INDEX=ByN}", [(None,), (NAN,), (-0.0,), (0.0,)]),
        ("SELECT K FROM F INTERSECT DISTINCT SELECT V FROM F", [(None,), (NAN,), (0.0,)]),
        ("SELECT (SELECT V) FROM F WHERE N > 1", [(-0.0,), (0.0,)]),
    ],
)
def test_nan_null_and_zeros(floats, sql, expected):
    assert repr(floats.query(sql)) == repr(expected)


@pytest.mark.parametrize(
    ("call", "expected"),
    [
        ("ARRAY_AGG(v)", [3, 1, None, 3, 2, 1, 4]),
        ("ARRAY_AGG(DISTINCT v IGNORE NULLS ORDER BY v DESC LIMIT 3)", [4, 3, 2]),
        ("ARRAY_AGG(v ORDER BY w DESC, v)", [None, 1, 1, 3, 3, 4, 2]),
        ("ARRAY_AGG(v LIMIT 3)", [3, 1, None]),
        ("ARRAY_AGG(DISTINCT v HAVING MAX w LIMIT 3)", [1, None, 3]),
        ("SUM(v HAVING MAX w)", 5),
        ("ANY_VALUE(v HAVING MIN w)", 4),
        ("STRING_AGG(CAST(v AS STRING), '-' ORDER BY v LIMIT 4)", "1-1-2-3"),
    ],
)
def test_the_modifiers_of_an_aggregate_hold_across_pages(plain, monkeypatch, call, expected):
    monkeypatch.setattr(pacing, "PAGE_ROWS", 2)
    assert plain.query(f"SELECT {call} FROM {PAIRS}") == [(expected,)]


@pytest.mark.parametrize(("operator", "expected"), [("INTERSECT", [1]), ("EXCEPT", [1, 3])])
def test_bags_are_counted(plain, operator, expected):
    bags = (f"SELECT * FROM UNNEST({bag})" for bag in ([1, 1, 1, 1, 2, 3], [1, 1, 2], [1]))
    assert [value for (value,) in plain.query(f" {operator} ALL ".join(bags))] == expected


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT IF(L > 0, L, (SELECT L FROM Labels)) FROM Labels WHERE L = 1",
        "SELECT COALESCE(x.L, (SELECT DIV(1, L - x.L) FROM Labels)) FROM Labels x WHERE L = 1",
        "SELECT L FROM (SELECT L, L - 2 AS D FROM Labels) WHERE D < 0 AND 1 / (L - 2) < 0",
        "SELECT L FROM Labels JOIN UNNEST([1]) n ON n = L + 0 WHERE 1 / (L - 2) < 0",
        "SELECT L FROM Labels WHERE EXISTS (SELECT 1 FROM Singers WHERE S = L * 11)"
        " AND 1 / (L - 2) < 0",
    ],
)
def test_what_is_guarded_raises_no_error(plain, sql):
    assert plain.query(sql) == [(1,)]


def test_the_error_of_a_subquery_that_is_needed_is_raised(plain):
    with pytest.raises(OutOfRange, match="more than one element"):
        plain.query("SELECT IF(L < 7, L, (SELECT L FROM Labels)) FROM Labels")


def test_a_subquery_is_not_asked_about_a_value_that_changes_each_time(plain):
    with pytest.raises(Unimplemented, match="GENERATE_UUID"):
        plain.query("SELECT WITH(id AS GENERATE_UUID(), (SELECT id))")
