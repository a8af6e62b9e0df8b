import json
from pathlib import Path

import pytest
from msgspec.structs import replace

from tests.api.raw import OTHER_TABLE, TABLE, refused, write
from tests.backup.sample import VALUES, back_up, contents, new_name, relatives, restore
from tests.support.s3 import BUCKET, s3_server
from tests.support.universe import refusal, run_truespan
from truespan.api.lifecycle_protocol import Blueprint, Restore
from truespan.api.messages import timestamp
from truespan.backup import restore as restoring
from truespan.backup.location import Folder, open_location
from truespan.backup.manifest import remove_backup
from truespan.client.connection import database_path
from truespan.errors import AlreadyExists, FailedPrecondition
from truespan.placement.database import Database
from truespan.placement.wanted import applies_to
from truespan.schema.types import SCALARS
from truespan.spec.policy import Assignment


def test_the_sample_has_every_type():
    assert {type_.removesuffix("(MAX)") for type_ in VALUES} == set(SCALARS)


def test_the_commands_round_trip_every_type_and_shape(universe, raw, sample, tmp_path):
    endpoint, copy = f"--endpoint={universe.endpoints[1]}", new_name()
    where, result = tmp_path / "a [b]* c", tmp_path / "result"
    taken = run_truespan("backup", sample, where, endpoint, "--result-file", result)
    assert "15 rows of 6 tables" in taken.stdout, taken
    assert "copying: " in taken.stderr
    assert json.loads(result.read_text())["location"] == str(where)
    restored = run_truespan("restore", where, copy.rpartition("/")[2], endpoint)
    assert "15 rows of 6 tables" in restored.stdout, restored
    assert contents(raw, copy) == contents(raw, sample)
    assert relatives(raw, copy) == {copy: "READY"}


def test_a_backup_of_format_1_still_restores(connection, raw, sample):
    """Those files are never written again: they stand for the backups that users have."""
    copy = restore(connection, Folder(Path(__file__).parent / "format-1"))
    unstamped = ("Types", "Lines", "Notes", "Single", "Vacant")
    assert contents(raw, copy, unstamped) == contents(raw, sample, unstamped)


def test_s3_holds_a_series_and_refuses_what_a_folder_does(
    universe, connection, raw, sample, monkeypatch
):
    with s3_server() as environment:
        for name, value in environment.items():
            monkeypatch.setenv(name, value)
        url = f"s3://{BUCKET}/a [b]*/"
        series = open_location(url)
        old = series.child("20200101T000000.000000Z")
        back_up(connection, sample, old)
        with pytest.raises(AlreadyExists, match="already holds a backup"):
            back_up(connection, sample, old)
        with pytest.raises(FileExistsError):
            old.write("started.json", b"", exclusive=True)

        endpoint, copy = f"--endpoint={universe.endpoints[0]}", new_name()
        taken = run_truespan("backup", sample, url, "--keep=1", endpoint)
        assert f"removed {old}" in taken.stdout, taken
        restored = run_truespan("restore", url, copy, "--latest", endpoint)
        assert restored.returncode == 0, restored
        assert contents(raw, copy) == contents(raw, sample)

        [newest] = map(series.child, series.sizes())
        newest.write("000002.jsonl.gz", newest.read("000002.jsonl.gz")[::-1])
        with pytest.raises(FailedPrecondition, match="does not match its checksum"):
            restore(connection, newest)
        remove_backup(newest)
        assert series.sizes() == {}
        with pytest.raises(FailedPrecondition, match=r"s3://absent/x: .*bucket does not exist"):
            back_up(connection, sample, open_location("s3://absent/x"))


def test_a_backup_in_the_past_has_the_rows_and_tables_of_then(connection, raw, folder):
    session = raw.sample_session()
    before = contents(raw, session.database, "TU")
    then_ns = session.apply(write("update", (1, "one")))
    session.apply(write("update", (1, "changed")), write("insert", (4, "four")))
    later = ["DROP TABLE T", "CREATE TABLE W (K INT64) PRIMARY KEY (K)"]
    raw.call("UpdateDatabaseDdl", database=session.database, statements=later)
    back_up(connection, session.database, folder, at=then_ns)
    assert contents(raw, restore(connection, folder), "TU") == before


def test_writes_and_schema_changes_during_a_backup_stay_out_of_it(connection, raw, folder):
    session = raw.sample_session()
    before = contents(raw, session.database, "TU")

    def meddle(doing, *_):
        if doing == "copying":
            session.apply(write("insert", (1, "new"), table="U"))
            raw.call("UpdateDatabaseDdl", database=session.database, statements=["DROP TABLE U"])

    back_up(connection, session.database, folder, meddle)
    assert contents(raw, restore(connection, folder), "TU") == before


def test_values_that_span_messages_and_rows_that_span_commits(connection, raw, folder, monkeypatch):
    monkeypatch.setattr(restoring, "_WIDE_ROW_BYTES", 2 << 20)
    columns = "K INT64, S STRING(MAX) NOT NULL, J JSON NOT NULL, A ARRAY<STRING(MAX)> NOT NULL"
    ddl = f"CREATE TABLE T ({columns}, N ARRAY<INT64>) PRIMARY KEY (K)"
    session = raw.session(raw.create_database(ddl))
    wide = (1, "\u00e9" * 700_000, f'"{"j" * 50_000}"', ["x" * 900_000, None, "", "y" * 900_000])
    rows = [(*wide, ["12345678"] * 70_000), (2, "", "1", [], None)]
    session.apply(write("insert", *rows, columns=["K", "S", "J", "A", "N"]))
    back_up(connection, session.database, folder)
    assert contents(raw, restore(connection, folder), "T") == contents(raw, session.database, "T")


def test_a_restored_database_has_no_half_filled_past_and_takes_changes(connection, raw, folder):
    original = raw.sample_session()
    back_up(connection, original.database, folder)
    midway = []

    def note_the_time(doing, *_):
        if doing == "restoring":
            midway.append(original.apply(write("update", (1, "one"))))

    copy = raw.session(restore(connection, folder, note_the_time))
    with refused("FAILED_PRECONDITION", "before the database was created"):
        copy.read({"single_use": {"read_only": {"read_timestamp": timestamp(midway[0])}}})
    copy.apply(write("insert", (4, "four")))
    raw.call("UpdateDatabaseDdl", database=copy.database, statements=["DROP TABLE U", OTHER_TABLE])
    assert copy.values() == ["one", "two", "three", "four"]


def test_a_copy_under_another_name_keeps_the_retention(connection, raw, folder):
    database = raw.create_database(TABLE)
    alter = f"ALTER DATABASE {database.rpartition('/')[2]} SET OPTIONS "
    statements = [alter + "(version_retention_period = '3d')"]
    raw.call("UpdateDatabaseDdl", database=database, statements=statements)
    back_up(connection, database, folder)
    copy = raw.call("GetDatabase", name=restore(connection, folder))
    assert copy.version_retention_period == "3d"


def test_a_restore_is_placed_as_the_database_that_it_becomes():
    name = database_path("shop")
    staging = replace(
        Database.system(), name=Restore(name, "id", "0123abcd", Blueprint((), ())).staging
    )
    for named, applies in [("shop", True), (name, True), ("sho", False)]:
        assert applies_to(Assignment(database=named, placement="eu"), staging) == applies


@pytest.mark.parametrize("ddl", [(), (TABLE,)])
def test_an_empty_database_round_trips(connection, raw, folder, ddl):
    database = raw.create_database(*ddl)
    back_up(connection, database, folder)
    assert contents(raw, restore(connection, folder), ()) == contents(raw, database, ())


@pytest.mark.parametrize(
    ("flag", "complaint"),
    [
        ("--at=2h", "older than the database's version retention period"),
        ("--at=2999-01-01T00:00:00Z", "in the future"),
        ("--at=2026-01-01 10:00:00", "a time with its zone"),
    ],
)
def test_a_time_that_cannot_be_read_is_refused(universe, sample, tmp_path, flag, complaint):
    endpoint = f"--endpoint={universe.endpoints[0]}"
    assert complaint in refusal("backup", sample, tmp_path / "new", endpoint, flag)
    assert not (tmp_path / "new").exists()
