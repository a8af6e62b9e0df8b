import itertools
import math

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from truespan.schema.writes.mutations import Operation, WriteRows
from truespan.storage.spans import is_point

NAN = "CAST('nan' AS FLOAT64)"
STORED = {
    "A": [None, -1, 255, 256, 65_535],
    "B": [None, "", "a", "a\0", "ab", "b"],
    "C": [None, math.nan, 0.0, 1.5],
}
LITERALS = {
    "A": ["NULL", "-1", "0", "255", "256", "65535", "255.5"],
    "B": ["NULL", "''", "'a'", r"'a\x00'", "'ab'", "'a%'", "'_b'"],
    "C": ["NULL", NAN, "-0.0", "1", "1.5"],
}
COLUMNS = "(A INT64, B STRING(9), C FLOAT64)"
TABLES = {
    "Up": "PRIMARY KEY (A, B, C)",
    "Down": "PRIMARY KEY (A DESC, B DESC, C DESC)",
    "Child": "PRIMARY KEY (A, B DESC, C), INTERLEAVE IN PARENT Parent",
}


@pytest.fixture(scope="module")
def grid(new_database):
    database = new_database(
        "CREATE TABLE Parent (A INT64) PRIMARY KEY (A)",
        *(f"CREATE TABLE {name} {COLUMNS} {key}" for name, key in TABLES.items()),
    )
    rows = list(itertools.product(*STORED.values()))
    database.commit(
        WriteRows(Operation.INSERT, "Parent", ["A"], [(each,) for each in STORED["A"]]),
        *(WriteRows(Operation.INSERT, name, list(STORED), rows) for name in TABLES),
    )
    return database


@st.composite
def comparisons(draw):
    column = draw(st.sampled_from("AABBC"))
    one, other = (draw(st.sampled_from(LITERALS[column])) for _ in range(2))
    operator = draw(st.sampled_from(["=", "=", "<", "<=", ">", ">=", "!="]))
    forms = [
        *(f"{column} {operator} {one}", f"{one} {operator} {column}", f"{column} IS NULL"),
        *(f"{column} IN ({one}, {other})", f"{column} BETWEEN {one} AND {other}"),
        *([f"B LIKE {one}", f"STARTS_WITH(B, {one})"] if column == "B" else []),
    ]
    return draw(st.sampled_from(forms))


def joined(parts):
    word = st.sampled_from([" AND ", " AND ", " OR ", " AND NOT "])
    return st.builds(str.join, word, st.lists(parts, min_size=2, max_size=3)).map("({})".format)


ORDERS = st.lists(
    st.sampled_from(["A", "B", "C", "A DESC", "B DESC", "C DESC"]), min_size=1, max_size=3
)


@settings(max_examples=150, deadline=None, suppress_health_check=[HealthCheck.too_slow])
@given(st.sampled_from(list(TABLES)), st.recursive(comparisons(), joined, max_leaves=5), ORDERS)
def test_using_the_key_never_changes_the_answer(grid, table, condition, order):
    select = f"SELECT * FROM {table} WHERE "
    planned = grid.query(select + f"{condition} ORDER BY {', '.join(order)}")
    # The planner does not see through COALESCE.
    hidden = ", ".join(f"COALESCE({each[0]}){each[1:]}" for each in order)
    assert repr(planned) == repr(grid.query(select + f"COALESCE({condition}) ORDER BY {hidden}"))


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("A = 255", 24),
        ("A = 255 AND B IS NULL", 4),
        ("A = 255 AND B LIKE 'a%'", 12),
        ("A IN (255, 256) AND B BETWEEN 'a' AND 'ab'", 24),
        ("A = 255 AND B = 'a' AND C > 0", 1),
        ("(A = -1 AND B = 'a') OR (A = 256 AND B = 'b')", 8),
        ("A = 255 AND A = 256", 0),
        ("A = NULL", 0),
        ("1 = 2", 0),
    ],
)
def test_only_rows_that_can_match_are_read(grid, table, condition, rows):
    assert grid.query(f"SELECT COUNT(*) FROM {table} WHERE {condition}") == [(rows,)]
    assert grid.rows_scanned == rows


def test_a_whole_key_reads_one_row_and_not_its_children(grid):
    assert grid.query("SELECT A FROM Parent WHERE A = @a", a=255) == [(255,)]
    assert [is_point(span) for span in grid.scanned] == [True]


def test_long_lists_are_not_multiplied_together(grid):
    sql = "SELECT COUNT(*) FROM Up WHERE B IN UNNEST(@b) AND A IN UNNEST(@a)"
    assert grid.query(sql, a=list(range(1_000)), b=["a", *map(str, range(1_000))]) == [(8,)]
    assert len(grid.scanned) <= 1_000


def test_an_order_that_the_key_gives_is_not_sorted(grid):
    plan = grid.prepare("SELECT C FROM Child WHERE A = 1 ORDER BY B DESC, C").explain()
    assert "Sort" not in str(plan)
    assert "Sort" in str(grid.prepare("SELECT C FROM Child ORDER BY B DESC, C").explain())
