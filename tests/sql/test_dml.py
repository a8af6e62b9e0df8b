import datetime
from decimal import Decimal

import pytest

from truespan.errors import (
    AlreadyExists,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
    OutOfRange,
)
from truespan.storage.spans import is_point

ACCOUNTS = "SELECT Id, Balance FROM Accounts"


@pytest.fixture
def bank(new_database):
    database = new_database(
        """CREATE TABLE Accounts (Id INT64, Balance INT64 NOT NULL, Other INT64, Rate NUMERIC,
           Days ARRAY<DATE>, Seen TIMESTAMP OPTIONS (allow_commit_timestamp = true))
           PRIMARY KEY (Id)""",
        """CREATE TABLE Cards (Id INT64, Card INT64) PRIMARY KEY (Id, Card),
           INTERLEAVE IN PARENT Accounts ON DELETE CASCADE""",
        "CREATE TABLE Loans (Id INT64) PRIMARY KEY (Id), INTERLEAVE IN PARENT Accounts",
    )
    with database.transaction():
        assert database.execute("INSERT Accounts (Id, Balance) VALUES (1, 10), (2, 20)") == 2
        database.execute("INSERT INTO Cards (Id, Card) VALUES (1, 1), (2, 1)")
        database.execute("INSERT INTO Loans (Id) VALUES (2)")
    return database


def test_a_transaction_reads_its_own_statements(bank):
    with bank.transaction():
        assert bank.execute("UPDATE Accounts SET Balance = Balance + @n WHERE TRUE", n=5) == 2
        assert bank.execute("DELETE FROM Accounts WHERE Balance = 15") == 1
        assert bank.execute("DELETE FROM Accounts WHERE Id = 1") == 0
        assert bank.execute("INSERT Accounts (Id, Balance) VALUES (1, 0)") == 1
        assert bank.query(ACCOUNTS) == [(1, 0), (2, 25)]
    assert bank.query(ACCOUNTS) == [(1, 0), (2, 25)]
    assert bank.query("SELECT * FROM Cards") == [(2, 1)]


def test_a_statement_does_not_read_its_own_writes(bank):
    with bank.transaction():
        assert (
            bank.execute("INSERT Accounts (Id, Balance) SELECT Id + 2, @b FROM Accounts", b=0) == 2
        )
        bank.execute("UPDATE Accounts a SET a.Balance = 7, Other = Balance WHERE Id = 1")
    assert bank.query("SELECT Balance, Other FROM Accounts") == [
        *((7, 10), (20, None), (0, None), (0, None))
    ]


def test_an_update_by_key_reads_one_row_once(bank):
    with bank.transaction():
        bank.execute("UPDATE Accounts SET Balance = 0 WHERE Id = @id", id=1)
        assert [is_point(span) for span in bank.scanned] == [True]


def test_values_take_the_types_of_their_columns(bank):
    with bank.transaction():
        bank.execute(
            "INSERT Accounts (Balance, Other, Rate, Days) VALUES (@b, DEFAULT, 0.1, ['2024-1-2'])",
            b=3,
        )
    assert bank.query("SELECT Balance, Other, Rate, Days FROM Accounts WHERE Id IS NULL") == [
        (3, None, Decimal("0.1"), [datetime.date(2024, 1, 2)])
    ]


@pytest.mark.parametrize(
    ("sql", "error", "message"),
    [
        ("INSERT Accounts (Id, Balance) VALUES (3, 0), (2, 0)", AlreadyExists, r"Row \[2\]"),
        ("INSERT Accounts (Id, Balance) VALUES (3, 0), (3, 0)", AlreadyExists, r"Row \[3\]"),
        ("INSERT Accounts (Id) VALUES (3)", FailedPrecondition, "NOT NULL columns: Balance"),
        ("INSERT Cards (Id, Card) VALUES (1, 2), (3, 1)", NotFound, r"Parent row for row \[3,1\]"),
        ("UPDATE Accounts SET Balance = NULLIF(2, Id) WHERE TRUE", FailedPrecondition, "NULL"),
        ("UPDATE Accounts SET Balance = DIV(1, 2 - Id) WHERE TRUE", OutOfRange, "by zero"),
        ("DELETE Accounts WHERE TRUE", FailedPrecondition, "in table Loans"),
    ],
)
def test_a_statement_fails_at_once_and_leaves_no_writes(bank, sql, error, message):
    with bank.transaction(), pytest.raises(error, match=message):
        bank.execute(sql)
    assert bank.query(ACCOUNTS) == [(1, 10), (2, 20)]
    assert bank.query("SELECT * FROM Cards") == [(1, 1), (2, 1)]


def test_a_pending_commit_timestamp_can_be_read_only_after_the_commit(bank):
    with bank.transaction():
        bank.execute("UPDATE Accounts SET Seen = PENDING_COMMIT_TIMESTAMP() WHERE Id = 1")
        bank.execute("INSERT Accounts (Id, Balance, Seen) SELECT 0, 0, PENDING_COMMIT_TIMESTAMP()")
        assert bank.query(ACCOUNTS) == [(0, 0), (1, 10), (2, 20)]
        with pytest.raises(InvalidArgument, match="pending CommitTimestamp"):
            bank.query("SELECT Seen FROM Accounts")
    assert bank.query("SELECT Seen FROM Accounts") == [(bank.committed_ns,)] * 2 + [(None,)]


def test_dml_is_not_a_query(bank):
    with pytest.raises(InvalidArgument, match="read-write transaction"):
        bank.query("DELETE Cards WHERE TRUE")
