"""Queries that are wrong, too large, or not supported."""

import pytest

from tests.sql.refusals import check_damaged, check_invalid, check_unsupported, prepare
from truespan.errors import InvalidArgument, Unimplemented


def nested(template, depth, innermost="SELECT 1 AS K"):
    for _ in range(depth):
        innermost = template.format(innermost)
    return innermost


def chained(template, length):
    links = (f"w{n + 1} AS ({template.format(f'w{n}')})" for n in range(length))
    return f"WITH w0 AS (SELECT 1 AS K), {', '.join(links)} SELECT * FROM w{length}"


INVALID = {
    "": "Expected keyword SELECT but got end of statement",
    "SELECT 1; SELECT 2": "Expected end of input",
    "DROP TABLE T": "UpdateDatabaseDdl",
    # Names
    "SELECT K FROM Nope": "Table not found: Nope",
    "SELECT K FROM shop.T": "Table not found: shop.T",
    "SELECT T.K FROM T AS a": "Unrecognized name: T",
    "SELECT T.X FROM T": "Name X not found inside T",
    "SELECT K FROM T a, T b": "Column name K is ambiguous",
    "SELECT a.K FROM (SELECT K, K FROM T) a": "ambiguous inside a",
    "SELECT 1 FROM T, T": "Duplicate table alias t",
    "SELECT 1 FROM UNNEST([1]) a WITH OFFSET a": "Duplicate table alias a",
    "SELECT 1 FROM T a, (SELECT a.K)": "Unrecognized name: a",
    "SELECT (WITH w AS (SELECT K) SELECT * FROM w) FROM T": "Unrecognized name: K",
    "WITH a AS (SELECT * FROM a) SELECT 1": "Table not found: a",
    "WITH a AS (SELECT 1), A AS (SELECT 2) SELECT 1": "Duplicate alias A",
    # SELECT
    "SELECT *": "must have a FROM",
    "SELECT COUNT(*)": "not allowed in SELECT without FROM",
    "SELECT 1 WHERE TRUE": "without a FROM clause cannot use WHERE",
    "SELECT * EXCEPT (X) FROM T": "Column X in SELECT . EXCEPT list does not exist",
    "SELECT * EXCEPT (K) REPLACE (1 AS K) FROM T": "Duplicate column K",
    "SELECT * REPLACE (1 AS K) FROM T a, T b": "REPLACE list is ambiguous",
    "SELECT * EXCEPT (K) FROM (SELECT 1 AS K)": "zero columns",
    "SELECT K.* FROM T": "Dot-star is not supported for type INT64",
    "SELECT AS VALUE 1, 2": "exactly one column",
    # FROM
    "SELECT 1 FROM T a JOIN T b": "INNER JOIN must have an immediately following ON",
    "SELECT 1 FROM T a CROSS JOIN T b ON TRUE": "No join is left for this ON",
    "SELECT 1 FROM T a, T b FULL JOIN T c ON TRUE": "must be parenthesized",
    "SELECT 1 FROM T, UNNEST([K]) ON TRUE": "No join is left for this ON",
    "SELECT 1 FROM (T)": "Expected keyword JOIN",
    "SELECT 1 FROM T a JOIN T b ON 1": "JOIN ON clause should return type BOOL",
    "SELECT 1 FROM T a JOIN T b USING (X)": "not found on left side",
    "SELECT 1 FROM T a JOIN T b USING (J)": "No matching signature",
    "SELECT 1 FROM T a CROSS JOIN T b JOIN T c USING (K)": "ambiguous on left side",
    "SELECT 1 FROM T RIGHT JOIN UNNEST([K]) ON TRUE": "correlated array cannot be in a RIGHT",
    "SELECT 1 FROM UNNEST(1)": "must be arrays",
    "SELECT 1 FROM T TABLESAMPLE BERNOULLI (101 PERCENT)": r"range \[0, 100\]",
    "SELECT 1 FROM T TABLESAMPLE RESERVOIR (1.5 ROWS)": "non-negative INT64",
    "SELECT 1 FROM T TABLESAMPLE RESERVOIR (1 PERCENT)": "Expected keyword ROWS",
    # Later clauses
    "SELECT 1 FROM T WHERE K": "WHERE clause should return type BOOL",
    "SELECT 1 FROM T WHERE COUNT(*) > 1": "not allowed in WHERE",
    "SELECT SUM(COUNT(*)) FROM T": "not allowed in another aggregate",
    "SELECT SUM(K) AS K FROM T ORDER BY SUM(K)": "Aggregations of aggregations",
    "SELECT V, COUNT(*) FROM T": "column V which is neither grouped nor aggregated",
    "SELECT K FROM T GROUP BY K + 1": "neither grouped",
    "SELECT (SELECT V) FROM T GROUP BY K": "column V which is neither grouped",
    "SELECT K AS a FROM T GROUP BY a + 1": "Unrecognized name: a",
    "SELECT COUNT(*) FROM T GROUP BY 1": "cannot contain an aggregate",
    "SELECT K FROM T GROUP BY K, 'a'": "Cannot GROUP BY literal values",
    "SELECT K FROM T HAVING K > 1": "requires GROUP BY",
    "SELECT DISTINCT J FROM T": "DISTINCT does not support expressions of type JSON",
    "SELECT DISTINCT V FROM T ORDER BY K": "after DISTINCT",
    "SELECT K a, V a FROM T ORDER BY a": "ambiguous",
    "SELECT K FROM T ORDER BY 2": "out of SELECT column number range",
    "SELECT K FROM T ORDER BY J": "ORDER BY does not support expressions of type JSON",
    "(SELECT K FROM T) ORDER BY V": "Unrecognized name: V",
    "SELECT K FROM T LIMIT -1": "non-negative",
    "SELECT K FROM T LIMIT K": "literal or parameter",
    # Subqueries and set operations
    "SELECT (SELECT 1, 2)": "more than one column",
    "SELECT ARRAY(SELECT [1])": "with column of type ARRAY<INT64>",
    "SELECT 1 UNION SELECT 2": "Expected keyword ALL or keyword DISTINCT",
    "SELECT 1 UNION ALL SELECT 2 UNION DISTINCT SELECT 3": "Different set operations",
    "SELECT 1 UNION ALL SELECT 1, 2": "mismatched column count",
    "SELECT 1 EXCEPT ALL SELECT 'a'": "incompatible types: INT64, STRING",
    "SELECT [1] UNION DISTINCT SELECT [1]": "cannot be grouped",
    # Hints
    "@{NOPE=1} SELECT 1": "Unsupported hint: NOPE",
    "@{FORCE_INDEX=I} SELECT 1": "Invalid hint value for FORCE_INDEX",
    "@{PDML_MAX_PARALLELISM=0} DELETE T WHERE TRUE": "Invalid hint value",
    "@{LOCK_SCANNED_RANGES=shared} SELECT K FROM T FOR UPDATE": "cannot be combined",
    "SELECT 1 FROM T@{JOIN_METHOD=HASH_JOIN}": "Unsupported hint: JOIN_METHOD",
    "SELECT 1 FROM T@{FORCE_INDEX=I}": "does not have a secondary index called I",
    "WITH w AS (SELECT 1) SELECT 1 FROM w@{FORCE_INDEX=I}": "needs a table",
    "SELECT 1 FROM T a JOIN@{FORCE_JOIN_ORDER=1} T b ON TRUE": "Invalid hint value",
    "SELECT 1 FROM T a JOIN@{HASH_JOIN_BUILD_SIDE=BUILD_LEFT} T b ON TRUE": "only for HASH",
    "SELECT 1 FROM T a HASH JOIN@{JOIN_METHOD=APPLY_JOIN} T b ON TRUE": "Multiple values",
    # What Spanner lacks
    "WITH RECURSIVE a AS (SELECT 1) SELECT 1": "WITH RECURSIVE is not supported",
    "SELECT 1 FROM T a NATURAL JOIN T b": "NATURAL JOIN",
    "SELECT K FROM T GROUP BY ROLLUP (K)": "ROLLUP",
    "SELECT K FROM T QUALIFY K > 1": "QUALIFY",
    "SELECT K FROM T ORDER BY K NULLS LAST": "NULLS LAST",
    "SELECT 1 FROM T TABLESAMPLE SYSTEM (1 PERCENT)": "SYSTEM sampling",
    # Limits
    "SELECT 1" + " " * 1_000_000: "limit is 1000000",
    "SELECT 1 FROM T" + "".join(f", T t{n}" for n in range(21)): "joins exceeds .* 20",
    "SELECT 2 FROM T" + ", T" * 5_000: "joins exceeds .* 20",
    "SELECT 3 FROM T" + ", UNNEST([K])" * 101: "joins with arrays",
    "SELECT 1 FROM " + "(" * 5_000: "nested subselects",
    "(" * 5_000: "nested subselects",
    nested("SELECT * FROM ({})", 61): "nested subselects .* 60",
    nested("SELECT ({})", 26): "nested subquery expressions .* 25",
    chained("SELECT K FROM {}", 900): "nested subselects",
    chained(
        "SELECT * FROM {0} UNION ALL SELECT * FROM {0}" + " " * 500, 50
    ): "repeated WITH queries",
    chained("SELECT " + "*, " * 101 + "FROM {}", 50): "columns in a SELECT list",
    "SELECT 1" + " UNION ALL SELECT 1" * 200: "unions exceeds .* 200",
}
UNSUPPORTED = {
    "SELECT V FROM T ORDER BY V COLLATE 'en_US'": "COLLATE",
    "GRAPH g MATCH (n) RETURN n": "A graph query",
    "SELECT * FROM GRAPH_TABLE(g MATCH (n) RETURN n)": "A graph query",
    "SELECT * FROM ML.PREDICT(MODEL m, TABLE T)": "Machine learning",
    "SELECT * FROM READ_Changes(start_timestamp => NULL)": "Reading a change stream",
    "SELECT * FROM SPANNER_SYS.QUERY_STATS_TOP_HOUR": "SPANNER_SYS",
    "FROM T |> SELECT K": "Pipe syntax",
    "SELECT 1 FROM T, LATERAL (SELECT K)": "LATERAL",
}


@pytest.mark.parametrize("sql", INVALID, ids=lambda sql: sql[:70])
def test_invalid(sql):
    check_invalid(sql, INVALID[sql])


@pytest.mark.parametrize("sql", UNSUPPORTED)
def test_unsupported(sql):
    check_unsupported(sql, UNSUPPORTED[sql])


@pytest.mark.parametrize("sql", ["SELECT T FROM T", "SELECT AS STRUCT 1", "SELECT (1, 2)"])
def test_a_struct_cannot_be_a_column_of_the_result(sql):
    with pytest.raises(Unimplemented, match="struct value cannot be returned"):
        prepare(sql)


def test_a_damaged_statement_never_crashes():
    check_damaged([*INVALID, *UNSUPPORTED], rounds=600)


def test_an_error_points_at_its_place():
    with pytest.raises(InvalidArgument) as caught:
        prepare("SELECT K\nFROM T WHERE Kay = 1\nLIMIT 1")
    assert str(caught.value).splitlines() == [
        "Unrecognized name: Kay [at 2:14]",
        "FROM T WHERE Kay = 1",
        "             ^",
    ]
