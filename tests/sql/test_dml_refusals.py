"""DML that is wrong, or not supported."""

import pytest

from tests.sql.refusals import check_damaged, check_invalid, check_unsupported

INVALID = {
    "SELECT PENDING_COMMIT_TIMESTAMP()": "INSERT or UPDATE",
    "INSERT T (K, V) VALUES (1)": "wrong column count",
    "INSERT T (K, k) VALUES (1, 1)": "duplicate name",
    "INSERT T (K) VALUES (1.5)": "FLOAT64 cannot be assigned to K",
    "INSERT T VALUES (1)": "column list",
    "UPDATE T SET K = 1 WHERE TRUE": "non-writable column: K",
    "UPDATE T SET V = '', T.v = '' WHERE TRUE": "more than once",
    "UPDATE T SET V = ''": "must have a WHERE",
    "DELETE T": "must have a WHERE",
    "UPDATE T SET V.x = '' WHERE TRUE": "cannot modify a field",
    "UPDATE T AS a SET a.x = '' WHERE TRUE": "not found inside a",
    "INSERT OR T (K) VALUES (1)": "IGNORE or keyword UPDATE",
    "INSERT OR IGNORE T (K) VALUES (1) ON CONFLICT (K) DO NOTHING": "cannot be used with",
    "INSERT T (K) VALUES (1) ON CONFLICT (V) DO NOTHING": "conflict target is not",
    "INSERT T (K) VALUES (1) ON CONFLICT ON UNIQUE CONSTRAINT I DO NOTHING": "conflict target",
    "INSERT T (K) VALUES (1) ON CONFLICT (K) DO UPDATE SET V = excluded.X": "inside excluded",
    "DELETE T WHERE TRUE THEN RETURN WITH ACTION COUNT(*)": "not allowed in THEN RETURN",
}
UNSUPPORTED = {
    "INSERT OR REPLACE T (K) VALUES (1)": "INSERT OR REPLACE",
    "INSERT T (K) VALUES (1) ON CONFLICT DO NOTHING": "ON CONFLICT with no conflict target",
    "DELETE T WHERE TRUE ASSERT_ROWS_MODIFIED 1": "ASSERT_ROWS_MODIFIED",
    "UPDATE T SET (DELETE V WHERE TRUE) WHERE TRUE": "Nested DML",
}


@pytest.mark.parametrize("sql", INVALID, ids=lambda sql: sql[:50])
def test_invalid(sql):
    check_invalid(sql, INVALID[sql])


@pytest.mark.parametrize("sql", UNSUPPORTED)
def test_unsupported(sql):
    check_unsupported(sql, UNSUPPORTED[sql])


def test_a_damaged_statement_never_crashes():
    check_damaged([*INVALID, *UNSUPPORTED])
