"""Python's DB-API driver, which comes with the official client."""

import contextlib
import datetime
import decimal

import pytest
from google.cloud import spanner_dbapi

from tests.clients.bank import connect

INSERT = "INSERT INTO Singers (Id, Name) VALUES (%s, %s)"


@pytest.fixture
def connection(endpoint):
    opened = spanner_dbapi.connect("default", "music", client=connect(endpoint))
    with contextlib.closing(opened):
        cursor = opened.cursor()
        cursor.execute("DELETE FROM Singers WHERE TRUE")
        cursor.executemany(INSERT, [(1, "Nina"), (2, "Etta")])
        opened.commit()
        yield opened


def rows(connection, sql, parameters=None):
    cursor = connection.cursor()
    cursor.execute(sql, parameters)
    return [tuple(row) for row in cursor.fetchall()]


def test_a_transaction_reads_its_own_writes_until_it_is_rolled_back(connection):
    cursor = connection.cursor()
    cursor.execute("UPDATE Singers SET Name = UPPER(Name) WHERE Id < %s", (10,))
    assert cursor.rowcount == 2
    assert rows(connection, "SELECT Name FROM Singers ORDER BY Name") == [("ETTA",), ("NINA",)]
    connection.rollback()
    assert rows(connection, "SELECT Name FROM Singers ORDER BY Name") == [("Etta",), ("Nina",)]


def test_parameters_of_each_kind_come_back_through_then_return(connection):
    given = (datetime.date(1933, 2, 21), decimal.Decimal("1.25"), None)
    cursor = connection.cursor()
    cursor.execute(
        """UPDATE Singers SET Born = %s, Fee = %s, Photo = %s WHERE Id = 1
           THEN RETURN Born, Fee, Photo""",
        given,
    )
    assert [tuple(row) for row in cursor.fetchall()] == [given]
    assert [column.name for column in cursor.description] == ["Born", "Fee", "Photo"]


def test_errors_become_the_standard_exceptions(connection):
    connection.autocommit = True
    with pytest.raises(spanner_dbapi.IntegrityError, match="SingersByName"):
        connection.cursor().execute(INSERT, (3, "Nina"))
    with pytest.raises(spanner_dbapi.ProgrammingError, match="Nobody"):
        rows(connection, "SELECT * FROM Nobody")


def test_ddl_and_the_drivers_own_introspection(connection):
    connection.autocommit = True
    cursor = connection.cursor()
    cursor.execute("CREATE TABLE Venues (Id INT64 NOT NULL, City STRING(40)) PRIMARY KEY (Id)")
    assert "Venues" in [name for [name] in cursor.list_tables()]
    columns = cursor.get_table_column_schema("Venues")
    assert {name: tuple(each) for name, each in columns.items()} == {
        "Id": (False, "INT64"),
        "City": (True, "STRING(40)"),
    }


def test_partitioned_statements(connection):
    connection.autocommit = True
    connection.cursor().execute("SET AUTOCOMMIT_DML_MODE = PARTITIONED_NON_ATOMIC")
    connection.cursor().execute("UPDATE Singers SET Fee = Id * 2 WHERE TRUE")
    found = rows(connection, "RUN PARTITIONED QUERY SELECT Id, Fee FROM Singers")
    assert sorted(found) == [(1, 2), (2, 4)]
