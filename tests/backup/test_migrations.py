from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.api.raw import OTHER_TABLE, TABLE, write
from tests.backup.sample import back_up, contents, new_name, relatives, restore
from truespan.api.lifecycle_protocol import Drop, Dropped, Migrate, Migrated
from truespan.errors import InvalidArgument, NotFound

AGAIN = (TABLE, "DROP TABLE T", TABLE)
"""Applying its end twice raises no error, and loses the rows."""


def migrate(connection, database: str, *statements: str, create: bool = True) -> Migrated:
    return connection.ask("Migrate", Migrate(database, statements, create), Migrated)


def test_each_statement_is_applied_once_however_often_it_is_asked_for(connection, raw, folder):
    name = new_name()
    for statements in (AGAIN[:1], AGAIN):
        with ThreadPoolExecutor(4) as pool:
            calls = [pool.submit(migrate, connection, name, *statements) for _ in range(4)]
        [outcome] = {call.result() for call in calls}
        assert (outcome.applied, outcome.problem) == (len(statements), "")
    raw.session(name).apply(write("insert", (1, "one")))
    back_up(connection, name, folder)
    for database in (name, restore(connection, folder)):
        assert migrate(connection, database, *AGAIN, OTHER_TABLE).applied == 4
        assert raw.session(database).values() == ["one"]


def test_an_edit_of_what_was_applied_is_reported_and_holds_the_rest(connection, raw):
    migrate(connection, name := new_name(), TABLE)
    before = contents(raw, name, ())
    edited = migrate(connection, name, TABLE.replace("MAX", "9"), OTHER_TABLE)
    assert edited.is_edited and edited.problem.startswith("statement 1 has changed")
    assert migrate(connection, name).problem.startswith("statement 1 is gone")
    assert contents(raw, name, ()) == before
    reformatted = TABLE.replace(", ", ", -- a comment\n  ")
    assert migrate(connection, name, reformatted, OTHER_TABLE).applied == 2


def test_a_bad_statement_holds_its_whole_batch(connection, raw):
    with pytest.raises(InvalidArgument, match="statement 2: "):
        migrate(connection, name := new_name(), TABLE, "CREATE NONSENSE")
    with pytest.raises(InvalidArgument, match=r"statement 1: .*other"):
        migrate(
            connection, name, "ALTER DATABASE other SET OPTIONS (version_retention_period='2h')"
        )
    assert relatives(raw, name) == {}
    migrate(connection, name, TABLE)
    held = migrate(connection, name, TABLE, OTHER_TABLE, "DROP TABLE Absent")
    assert (held.applied, held.is_edited) == (1, False)
    assert held.problem.startswith("statement 3: ")
    assert len(contents(raw, name, ())[""]) == 1


def test_a_drop_spares_a_namesake(connection, raw):
    first = migrate(connection, name := new_name())
    assert connection.ask("Drop", Drop(name, first.created_ns), Dropped).was_there
    with pytest.raises(NotFound):
        migrate(connection, name, create=False)
    migrate(connection, name)
    assert not connection.ask("Drop", Drop(name, first.created_ns), Dropped).was_there
    assert relatives(raw, name) == {name: "READY"}


def test_a_statement_that_the_rows_refuse_holds_the_rest_until_they_are_put_right(connection, raw):
    migrate(connection, name := new_name(), TABLE)
    raw.session(name).apply(write("insert", (1, "same"), (2, "same")))
    statements = TABLE, "CREATE INDEX I ON T (V)", "CREATE UNIQUE INDEX J ON T (V)", OTHER_TABLE
    held = migrate(connection, name, *statements)
    assert held.applied == 2 and held.problem.startswith("statement 3: Found uniqueness")
    raw.session(name).apply(write("update", (2, "other")))
    with ThreadPoolExecutor(3) as pool:
        calls = [pool.submit(migrate, connection, name, *statements) for _ in range(3)]
    assert {(call.result().applied, call.result().problem) for call in calls} == {(4, "")}
