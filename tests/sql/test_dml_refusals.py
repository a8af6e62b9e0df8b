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
}
UNSUPPORTED = {
    "INSERT OR UPDATE T (K) VALUES (1)": "INSERT OR UPDATE",
    "DELETE T WHERE TRUE THEN RETURN K": "THEN RETURN",
}


@pytest.mark.parametrize("sql", INVALID, ids=lambda sql: sql[:50])
def test_invalid(sql):
    check_invalid(sql, INVALID[sql])


@pytest.mark.parametrize("sql", UNSUPPORTED)
def test_unsupported(sql):
    check_unsupported(sql, UNSUPPORTED[sql])


def test_a_damaged_statement_never_crashes():
    check_damaged([*INVALID, *UNSUPPORTED])
