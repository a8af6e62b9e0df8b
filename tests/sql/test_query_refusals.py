"""Queries that are wrong, or not supported."""

import pytest

from tests.sql.refusals import check_damaged, check_invalid, check_unsupported, prepare
from truespan.errors import InvalidArgument

INVALID = {
    "": "Expected keyword SELECT but got end of statement",
    "SELECT 1; SELECT 2": "Expected end of input",
    "SELECT K FROM Nope": "Table not found: Nope",
    "SELECT T.K FROM T AS a": "Unrecognized name: T",
    "SELECT T.X FROM T": "Name X not found inside T",
    "SELECT 1 FROM T WHERE K": "WHERE clause should return type BOOL",
    "SELECT 1 FROM T WHERE COUNT(*) > 1": "not allowed in WHERE",
    "SELECT SUM(COUNT(*)) FROM T": "not allowed in another aggregate",
    "SELECT V, COUNT(*) FROM T": "column V which is neither grouped nor aggregated",
    "SELECT K FROM T GROUP BY K + 1": "neither grouped",
    "SELECT COUNT(*) FROM T GROUP BY 1": "cannot contain an aggregate",
    "SELECT K FROM T HAVING K > 1": "requires GROUP BY",
    "SELECT DISTINCT V FROM T ORDER BY K": "after DISTINCT",
    "SELECT K a, V a FROM T ORDER BY a": "ambiguous",
    "SELECT K FROM T ORDER BY 2": "out of SELECT column number range",
    "SELECT K FROM T ORDER BY J": "ORDER BY does not support expressions of type JSON",
    "SELECT K FROM T LIMIT -1": "non-negative",
    "SELECT K FROM T LIMIT K": "literal or parameter",
    "SELECT *": "must have a FROM",
    "DROP TABLE T": "UpdateDatabaseDdl",
    "SELECT 1" + " " * 1_000_000: "limit is 1000000",
}
UNSUPPORTED = {
    "SELECT 1 FROM T a HASH JOIN T b ON TRUE": "A join",
    "SELECT 1 FROM T, T b": "A join",
    "SELECT 1 FROM T@{FORCE_INDEX=I}": "A hint",
    "@{USE_ADDITIONAL_PARALLELISM=TRUE} DELETE T WHERE TRUE": "A hint",
    "SELECT 1 FROM (SELECT 1)": "A subquery",
    "SELECT 1 IN (SELECT 1)": "A subquery",
    "SELECT EXISTS(SELECT 1)": "A subquery",
    "SELECT * FROM UNNEST([1])": "UNNEST in FROM",
    "WITH a AS (SELECT 1) SELECT 1": "WITH",
    "SELECT 1 UNION ALL SELECT 2": "UNION",
    "SELECT * EXCEPT (K) FROM T": r"SELECT \* EXCEPT",
    "SELECT * FROM INFORMATION_SCHEMA.TABLES": "The schema INFORMATION_SCHEMA",
}


@pytest.mark.parametrize("sql", INVALID, ids=lambda sql: sql[:50])
def test_invalid(sql):
    check_invalid(sql, INVALID[sql])


@pytest.mark.parametrize("sql", UNSUPPORTED)
def test_unsupported(sql):
    check_unsupported(sql, UNSUPPORTED[sql])


def test_a_damaged_statement_never_crashes():
    check_damaged([*INVALID, *UNSUPPORTED])


def test_an_error_points_at_its_place():
    with pytest.raises(InvalidArgument) as caught:
        prepare("SELECT K\nFROM T WHERE Kay = 1\nLIMIT 1")
    assert str(caught.value).splitlines() == [
        "Unrecognized name: Kay [at 2:14]",
        "FROM T WHERE Kay = 1",
        "             ^",
    ]
