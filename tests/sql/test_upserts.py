"""INSERT OR IGNORE, OR UPDATE and ON CONFLICT; THEN RETURN; and queries inside DML."""

import pytest

from tests.schema.writing import delete_between, insert
from truespan.errors import AlreadyExists, InvalidArgument, NotFound, Unimplemented

DDL = [
    """CREATE TABLE T (K INT64, Name STRING(MAX), N INT64 DEFAULT (0), Next INT64 AS (N + 1))
       PRIMARY KEY (K)""",
    "CREATE UNIQUE NULL_FILTERED INDEX ByName ON T (Name)",
    """CREATE TABLE C (K INT64, J INT64) PRIMARY KEY (K, J),
       INTERLEAVE IN PARENT T ON DELETE CASCADE""",
]
A, B = (1, "a", 10), (2, "b", 20)
INTO = "INTO T (K, Name) VALUES"


@pytest.fixture(scope="module")
def shared(new_database):
    return new_database(*DDL)


@pytest.fixture
def database(shared):
    shared.commit(delete_between("T"), insert("T", "K Name N", A, B), insert("C", "K J", (2, 1)))
    return shared


# The statement, its count, what it returns, and the table afterward.
CASES = [
    (
        f"INSERT OR IGNORE {INTO} (1, 'x'), (3, 'c'), (3, 'd') THEN RETURN *",
        1,
        [(3, "c", 0, 1)],
        [A, B, (3, "c", 0)],
    ),
    (f"INSERT IGNORE {INTO} (1, 'x')", 0, [], [A, B]),
    (
        f"INSERT OR UPDATE {INTO} (3, 'a'), (1, 'x') THEN RETURN WITH ACTION K, N",
        2,
        [(3, 0, "INSERT"), (1, 10, "UPDATE")],
        [(1, "x", 10), B, (3, "a", 0)],
    ),
    ("INSERT OR UPDATE T (K, N) SELECT K + 1, N FROM T", 2, [], [A, (2, "b", 10), (3, None, 20)]),
    (f"INSERT {INTO} (1, 'x'), (3, 'c') ON CONFLICT (K) DO NOTHING", 1, [], [A, B, (3, "c", 0)]),
    (
        f"INSERT {INTO} (3, 'a'), (4, NULL), (5, NULL) ON CONFLICT (Name) DO NOTHING",
        2,
        [],
        [A, B, (4, None, 0), (5, None, 0)],
    ),
    (
        f"""INSERT {INTO} (1, 'x'), (2, 'y') ON CONFLICT (K) DO UPDATE
         SET Name = excluded.Name || T.Name, N = N + excluded.Next
         WHERE T.N > 10 THEN RETURN Next""",
        1,
        [(22,)],
        [A, (2, "yb", 21)],
    ),
    (
        f"""INSERT {INTO} (7, 'b') ON CONFLICT ON UNIQUE CONSTRAINT ByName
         DO UPDATE SET N = excluded.K""",
        1,
        [],
        [A, (2, "b", 7)],
    ),
    (
        "UPDATE T AS u SET u.N = N + 1 WHERE K = 2 THEN RETURN u.N * 2, Name",
        1,
        [(42, "b")],
        [A, (2, "b", 21)],
    ),
    (
        "DELETE T WHERE K = 1 THEN RETURN WITH ACTION AS Did * EXCEPT (N);",
        1,
        [(1, "a", 11, "DELETE")],
        [B],
    ),
    ("DELETE T t WHERE EXISTS (SELECT 1 FROM C WHERE C.K = t.K)", 1, [], [A]),
    (
        "UPDATE T@{FORCE_INDEX=ByName} SET N = (SELECT MAX(N) FROM T) + 1 WHERE Name > ''",
        2,
        [],
        [(1, "a", 21), (2, "b", 21)],
    ),
    ("@{LOCK_SCANNED_RANGES=exclusive} DELETE T WHERE K IN (SELECT K FROM C)", 1, [], [A]),
    ("INSERT T (K, N) VALUES (3, (SELECT COUNT(*) FROM T))", 1, [], [A, B, (3, None, 2)]),
    (
        "INSERT T (K, Name) (SELECT 3, NULL UNION ALL SELECT 4, 'd')",
        2,
        [],
        [A, B, (3, None, 0), (4, "d", 0)],
    ),
    ("INSERT T (K) WITH W AS (SELECT 3 AS X) SELECT X FROM W", 1, [], [A, B, (3, None, 0)]),
]


@pytest.mark.parametrize(("sql", "count", "returned", "rows"), CASES)
def test_statement(database, sql, count, returned, rows):
    changed = database.change(sql)
    assert (changed.count, changed.rows) == (count, returned)
    assert database.query("SELECT K, Name, N FROM T ORDER BY K") == rows
    database.check_integrity()


def test_returned_columns_are_named(database):
    columns = database.prepare("DELETE T WHERE TRUE THEN RETURN WITH ACTION K, N AS M, 1").columns
    assert [column.name for column in columns] == ["K", "M", "", "ACTION"]


@pytest.mark.parametrize(
    ("sql", "error", "message"),
    [
        (f"INSERT OR UPDATE {INTO} (3, 'c'), (3, 'd')", InvalidArgument, r"row \[3\] twice"),
        (f"INSERT {INTO} (1, 'z') ON CONFLICT (Name) DO NOTHING", AlreadyExists, "already exists"),
        (f"INSERT {INTO} (3, 'a') ON CONFLICT (Name) DO UPDATE SET K = 3", InvalidArgument, "key"),
        ("INSERT OR IGNORE C (K, J) VALUES (3, 1)", NotFound, "Parent row"),
        ("DELETE T WHERE TRUE THEN RETURN (SELECT 1)", Unimplemented, "subquery in THEN RETURN"),
    ],
)
def test_refusals(database, sql, error, message):
    with pytest.raises(error, match=message):
        database.change(sql)
