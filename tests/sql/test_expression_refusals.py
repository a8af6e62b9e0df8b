"""Expressions that are wrong, or not supported."""

import pytest

from tests.sql.refusals import check_damaged, check_invalid, check_unsupported

INVALID = {
    "SELECT 'a": "Unclosed string literal",
    "SELECT 1 /* a": "Unclosed comment",
    r"SELECT '\q'": "Illegal escape",
    r"SELECT '\ud800'": "Illegal escape",
    "SELECT 1a": "Missing whitespace",
    "SELECT 1 < 2 < 3": "parenthesized",
    "SELECT 9223372036854775808": "Invalid integer literal",
    "SELECT DATE '2023-02-29'": "Invalid DATE literal",
    "SELECT NOPE(1)": "Function not found: NOPE",
    "SELECT K + V FROM T": r"operator \+ for argument types: INT64, STRING",
    "SELECT J = J FROM T": "No matching signature",
    "SELECT [] IN UNNEST([])": "No matching signature",
    "SELECT [1] = [1]": "No matching signature",
    "SELECT [1, 'a']": "common supertype",
    "SELECT [(1" + ", 1" * 1_000 + ")]": "at most 1000 fields",
    "SELECT " + "STRUCT(" * 16 + "1" + ")" * 16: "more than 15 levels",
    "SELECT "
    + "WITH(a AS (K, K), "
    + "WITH(a AS (a, a), " * 14
    + "1"
    + ")" * 15
    + " FROM T": "fields in all",
    "SELECT [[1]]": "Arrays of arrays",
    "SELECT CAST(D AS INT64) FROM T": "Invalid cast from DATE to INT64",
    "SELECT 1 FROM T WHERE D = 'x'": "Could not cast literal 'x' to type DATE",
    "SELECT " + "(" * 5_000: "nested more than 100",
    "SELECT " + "ABS(" * 5_000: "nested more than 100",
    "SELECT " + "NOT " * 5_000: "nested more than 100",
    "SELECT " + "[" * 5_000: "nested more than 100",
    "SELECT 1" + " + 1" * 5_000: "limit of 75",
    "SELECT 1 IN (1" + ",1" * 10_000 + ")": "at most 10000",
    "SELECT " + ",".join(f"@p{n}" for n in range(951)): "at most 950",
}
UNSUPPORTED = {
    "SELECT SEARCH(V, 'a') FROM T": "The function SEARCH",
    "SELECT NEW a.B(1 AS c)": "A protocol buffer constructor",
    "SELECT SUM(K) OVER () FROM T": "A window function",
}


@pytest.mark.parametrize("sql", INVALID, ids=lambda sql: sql[:50])
def test_invalid(sql):
    check_invalid(sql, INVALID[sql])


@pytest.mark.parametrize("sql", UNSUPPORTED)
def test_unsupported(sql):
    check_unsupported(sql, UNSUPPORTED[sql])


def test_a_damaged_statement_never_crashes():
    check_damaged([*INVALID, *UNSUPPORTED])
