"""What is wrong is INVALID_ARGUMENT. What is valid in Spanner and missing here is UNIMPLEMENTED."""

import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from truespan.errors import InvalidArgument, Unimplemented
from truespan.placement.database import Database
from truespan.schema.model import Schema
from truespan.sql.ddl import apply_ddl
from truespan.sql.engine import Engine

SCHEMA = apply_ddl(
    Schema.empty(), "CREATE TABLE T (K INT64, V STRING(MAX), J JSON, D DATE) PRIMARY KEY (K)"
)

INVALID = {
    "": "Expected keyword SELECT but got end of statement",
    "SELECT 'a": "Unclosed string literal",
    "SELECT 1 /* a": "Unclosed comment",
    r"SELECT '\q'": "Illegal escape",
    r"SELECT '\ud800'": "Illegal escape",
    "SELECT 1a": "Missing whitespace",
    "SELECT 1; SELECT 2": "Expected end of input",
    "SELECT 1 < 2 < 3": "parenthesized",
    "SELECT 9223372036854775808": "Invalid integer literal",
    "SELECT DATE '2023-02-29'": "Invalid DATE literal",
    "SELECT K FROM Nope": "Table not found: Nope",
    "SELECT T.K FROM T AS a": "Unrecognized name: T",
    "SELECT T.X FROM T": "Name X not found inside T",
    "SELECT NOPE(1)": "Function not found: NOPE",
    "SELECT K + V FROM T": r"operator \+ for argument types: INT64, STRING",
    "SELECT J = J FROM T": "No matching signature",
    "SELECT [] IN UNNEST([])": "No matching signature",
    "SELECT [1] = [1]": "No matching signature",
    "SELECT [1, 'a']": "common supertype",
    "SELECT [[1]]": "Arrays of arrays",
    "SELECT CAST(D AS INT64) FROM T": "Invalid cast from DATE to INT64",
    "SELECT 1 FROM T WHERE D = 'x'": "Could not cast literal 'x' to type DATE",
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
    "SELECT PENDING_COMMIT_TIMESTAMP()": "INSERT or UPDATE",
    "INSERT T (K, V) VALUES (1)": "wrong column count",
    "INSERT T (K, k) VALUES (1, 1)": "duplicate name",
    "INSERT T (K) VALUES (1.5)": "FLOAT64 cannot be assigned to K",
    "INSERT T VALUES (1)": "column list",
    "UPDATE T SET K = 1 WHERE TRUE": "non-writable column: K",
    "UPDATE T SET V = '', T.v = '' WHERE TRUE": "more than once",
    "UPDATE T SET V = ''": "must have a WHERE",
    "DELETE T": "must have a WHERE",
    "DROP TABLE T": "UpdateDatabaseDdl",
    "SELECT " + "(" * 5_000: "nested more than 100",
    "SELECT " + "ABS(" * 5_000: "nested more than 100",
    "SELECT " + "NOT " * 5_000: "nested more than 100",
    "SELECT " + "[" * 5_000: "nested more than 100",
    "SELECT 1" + " + 1" * 5_000: "limit of 75",
    "SELECT 1 IN (1" + ",1" * 10_000 + ")": "at most 10000",
    "SELECT " + ",".join(f"@p{n}" for n in range(951)): "at most 950",
    "SELECT 1" + " " * 1_000_000: "limit is 1000000",
}
UNSUPPORTED = {
    "SELECT 1 FROM T a HASH JOIN T b ON TRUE": "A join",
    "SELECT 1 FROM T, T b": "A join",
    "SELECT 1 FROM T@{FORCE_INDEX=I}": "A hint",
    "@{USE_ADDITIONAL_PARALLELISM=TRUE} DELETE T WHERE TRUE": "A hint",
    "SELECT 1 FROM (SELECT 1)": "A subquery",
    "SELECT 1 IN (SELECT 1)": "A subquery",
    "SELECT EXISTS(SELECT 1)": "An EXISTS subquery",
    "SELECT * FROM UNNEST([1])": "UNNEST in FROM",
    "WITH a AS (SELECT 1) SELECT 1": "WITH",
    "SELECT 1 UNION ALL SELECT 2": "UNION",
    "SELECT * EXCEPT (K) FROM T": r"SELECT \* EXCEPT",
    "SELECT K FROM T FOR UPDATE": "FOR UPDATE",
    "SELECT * FROM INFORMATION_SCHEMA.TABLES": "The schema INFORMATION_SCHEMA",
    "SELECT (1, 2)": "STRUCT",
    "SELECT J.a FROM T": "JSON field access",
    "SELECT D + 1 FROM T": r"The operator \+ for DATE, INT64",
    "SELECT DATE_ADD(D, INTERVAL 1 DAY) FROM T": "INTERVAL",
    "SELECT TIMESTAMP_TRUNC(CURRENT_TIMESTAMP(), DAY)": "The function TIMESTAMP_TRUNC",
    "INSERT OR UPDATE T (K) VALUES (1)": "INSERT OR UPDATE",
    "DELETE T WHERE TRUE THEN RETURN K": "THEN RETURN",
}


def prepare(sql):
    return Engine().prepare(Database.system(), SCHEMA, sql, {})


@pytest.mark.parametrize("sql", INVALID, ids=lambda sql: sql[:50])
def test_invalid(sql):
    with pytest.raises(InvalidArgument, match=INVALID[sql]):
        prepare(sql)


@pytest.mark.parametrize("sql", UNSUPPORTED)
def test_unsupported(sql):
    with pytest.raises(Unimplemented, match=f"^{UNSUPPORTED[sql]}.* is not supported yet"):
        prepare(sql)


def test_an_error_points_at_its_place():
    with pytest.raises(InvalidArgument) as caught:
        prepare("SELECT K\nFROM T WHERE Kay = 1\nLIMIT 1")
    assert str(caught.value).splitlines() == [
        "Unrecognized name: Kay [at 2:14]",
        "FROM T WHERE Kay = 1",
        "             ^",
    ]


WORDS = sorted({word for sql in (*INVALID, *UNSUPPORTED) if len(sql) < 99 for word in sql.split()})


@settings(max_examples=300, deadline=None, suppress_health_check=[HealthCheck.too_slow])
@given(st.sampled_from([sql for sql in INVALID if len(sql) < 99]), st.data())
def test_a_damaged_statement_is_prepared_or_refused_and_never_crashes(sql, data):
    words = sql.split()
    at = data.draw(st.integers(0, len(words)))
    words[at : at + 1] = data.draw(st.lists(st.sampled_from(WORDS), max_size=2))
    with contextlib.suppress(InvalidArgument, Unimplemented):
        statement = prepare(" ".join(words))
        assert statement.is_dml != bool(statement.columns)
