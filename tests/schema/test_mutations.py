import pytest

from truespan.errors import (
    AlreadyExists,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
)
from truespan.schema.reads import KeyRange, KeySet
from truespan.schema.writes.mutations import COMMIT_TIMESTAMP, DeleteRows, Operation, WriteRows

INSERT, UPDATE, UPSERT, REPLACE = Operation
COLUMNS = {"Singers": "S", "Albums": "S A", "Songs": "S A N", "Awards": "S W", "Rights": "S A R"}
DDL = [
    """CREATE TABLE Singers (S INT64 NOT NULL, Name STRING(5), Age INT64,
       Seen TIMESTAMP OPTIONS (allow_commit_timestamp = true), Born TIMESTAMP) PRIMARY KEY (S)""",
    """CREATE TABLE Albums (S INT64 NOT NULL, A INT64) PRIMARY KEY (S, A DESC),
       INTERLEAVE IN PARENT Singers ON DELETE CASCADE""",
    """CREATE TABLE Songs (S INT64 NOT NULL, A INT64, N INT64) PRIMARY KEY (S, A DESC, N),
       INTERLEAVE IN PARENT Albums ON DELETE CASCADE""",
    """CREATE TABLE Rights (S INT64 NOT NULL, A INT64, R INT64) PRIMARY KEY (S, A DESC, R),
       INTERLEAVE IN PARENT Albums""",
    """CREATE TABLE Awards (S INT64 NOT NULL, W INT64) PRIMARY KEY (S, W),
       INTERLEAVE IN PARENT Singers ON DELETE NO ACTION""",
    """CREATE TABLE Notes (K STRING(MAX), Body BYTES(MAX) NOT NULL, Tags ARRAY<STRING(2)>)
       PRIMARY KEY (K)""",
    "CREATE TABLE Log (T TIMESTAMP OPTIONS (allow_commit_timestamp = true)) PRIMARY KEY (T)",
]
ALBUMS = [(1, 2), (1, 1), (1, None), (2, 1)]
SONGS = [(1, 2, 1), (1, 1, 1), (2, 1, 1)]


def write(operation, table, columns, *rows):
    return WriteRows(operation, table, columns.split(), rows)


def insert(table, *keys):
    return write(INSERT, table, COLUMNS[table], *keys)


def delete(table, *keys):
    return DeleteRows(table, KeySet(keys))


def keys_of(database, table, key_set=None, limit=0):
    return database.read(table, COLUMNS[table].split(), key_set or KeySet(all=True), limit)


@pytest.fixture
def music(new_database):
    database = new_database(*DDL)
    singers = write(INSERT, "Singers", "S Name Age", (1, "Ann", 30), (2, "Bo", 40), (3, "Cy", 50))
    database.commit(singers, insert("Albums", *ALBUMS), insert("Songs", *SONGS))
    return database


@pytest.mark.parametrize(
    ("operation", "expected"), [(UPDATE, ("Al", 30)), (UPSERT, ("Al", 30)), (REPLACE, ("Al", None))]
)
def test_only_replace_clears_other_columns_and_children(music, operation, expected):
    music.commit(write(operation, "Singers", "name s", ("Al", 1)))
    assert music.read("Singers", ["Name", "Age"], KeySet([(1,)])) == [expected]
    assert keys_of(music, "Albums") == ([(2, 1)] if operation is REPLACE else ALBUMS)


@pytest.mark.parametrize("operation", [INSERT, UPSERT, REPLACE])
def test_a_new_row_can_be_written_without_a_read(music, operation):
    music.commit(write(operation, "Songs", "S A N", (2, 1, 9)), delete("Albums", (1, 7)))
    assert music.scanned == []
    assert keys_of(music, "Songs") == [*SONGS, (2, 1, 9)]


def test_an_update_can_set_null(music):
    music.commit(write(UPDATE, "Singers", "S Age", (1, None)))
    assert music.read("Singers", ["Name", "Age"], KeySet([(1,)])) == [("Ann", None)]


FAILURES = [
    ([insert("Singers", (2,))], AlreadyExists, r"Row \[2\] in table Singers already"),
    ([insert("Singers", (7,), (7,))], AlreadyExists, r"Row \[7\]"),
    ([insert("Albums", (1, None))], AlreadyExists, r"Row \[1,NULL\] in table Albums"),
    ([write(UPDATE, "Singers", "S Age", (7, 1))], NotFound, r"Row \[7\] .* is missing"),
    ([insert("Songs", (3, 1, 1))], NotFound, r"Parent row for row \[3,1,1\] in table Songs"),
    ([write(UPSERT, "Albums", "S A", (7, 1))], NotFound, "Parent row"),
    ([insert("Albums", (7, 1)), insert("Singers", (7,))], NotFound, "Parent row"),
    (
        [insert("Songs", (2, 1, 2)), delete("Albums", (2, 1)), insert("Songs", (2, 1, 3))],
        NotFound,
        r"Parent row for row \[2,1,3\]",
    ),
    ([insert("Awards", (3, 1)), delete("Singers", (3,))], FailedPrecondition, "table Awards"),
    ([insert("Rights", (2, 1, 1)), delete("Singers", (2,))], FailedPrecondition, "table Rights"),
    ([insert("Awards", (3, 1)), write(REPLACE, "Singers", "S", (3,))], FailedPrecondition, "child"),
    (
        [insert("Rights", (2, 1, 1)), DeleteRows("Singers", KeySet(all=True))],
        FailedPrecondition,
        r"child row \[2,1,1\] in table Rights",
    ),
    ([insert("Singers", (None,))], FailedPrecondition, "S must not be NULL"),
    ([write(UPSERT, "Notes", "K", ("a",))], FailedPrecondition, "NOT NULL columns: Body"),
    ([write(UPDATE, "Singers", "Age", (1,))], FailedPrecondition, "key column S"),
    ([write(UPDATE, "Singers", "S Name", (1, "Annika"))], FailedPrecondition, "size: 6, limit: 5"),
    ([write(INSERT, "Notes", "Body Tags", (b"", ["abc"]))], FailedPrecondition, "Notes.Tags"),
    ([write(INSERT, "Notes", "Body", (bytes((10 << 20) + 1),))], FailedPrecondition, "Notes.Body"),
    ([write(INSERT, "Notes", "K Body", ("é" * 4097, b""))], InvalidArgument, "limit is 8192"),
    ([write(UPDATE, "Singers", "S Born", (1, COMMIT_TIMESTAMP))], FailedPrecondition, "option"),
    ([write(UPDATE, "Singers", "S Seen", (1, 2**62))], FailedPrecondition, "in the future"),
    ([write(INSERT, "Nope", "S", (1,))], NotFound, "Table not found: Nope"),
    ([write(INSERT, "Singers", "S Nope", (7, 1))], NotFound, "Column not found"),
    ([write(INSERT, "Singers", "S s", (7, 7))], InvalidArgument, "Multiple values"),
    ([write(INSERT, "Singers", "S Age", (7,))], InvalidArgument, "2 columns but a row of 1"),
    ([delete("Albums", (1,))], FailedPrecondition, "Wrong number of key parts"),
    (
        [write(UPSERT, "Singers", "S Name Age Born", *[(1, None, None, None)] * 20_000)],
        InvalidArgument,
        "too many mutations",
    ),
]


@pytest.mark.parametrize(("mutations", "error", "message"), FAILURES)
def test_a_failed_commit_says_why_and_changes_nothing(music, mutations, error, message):
    with pytest.raises(error, match=message):
        music.commit(insert("Singers", (99,)), *mutations)
    assert keys_of(music, "Singers") == [(1,), (2,), (3,)]


def test_mutations_apply_in_order(music):
    music.commit(insert("Awards", (1, 1)))
    music.commit(delete("Awards", (1, 1)), delete("Singers", (1,)), insert("Singers", (1,)))
    assert music.read("Singers", ["Name"], KeySet([(1,)])) == [(None,)]
    assert keys_of(music, "Songs") == [(2, 1, 1)]


@pytest.mark.parametrize(
    ("key_set", "selected"),
    [
        (KeySet(all=True), ALBUMS),
        (KeySet([(2, 1), (1, None), (2, 1), (9, 9)]), [(1, None), (2, 1)]),
        (KeySet(ranges=[KeyRange((1,), (1,))]), ALBUMS[:3]),
        (KeySet(ranges=[KeyRange((1,), (2,), start_closed=False)]), [(2, 1)]),
        (KeySet(ranges=[KeyRange((), (2,), end_closed=False)]), ALBUMS[:3]),
        (KeySet(ranges=[KeyRange((1, 2), (1, 1))]), [(1, 2), (1, 1)]),
        (KeySet(ranges=[KeyRange((1, 2), (1, None), False, False)]), [(1, 1)]),
        (KeySet(ranges=[KeyRange((1, 1), (1, 2))]), []),
        (KeySet([(1, 1)], [KeyRange((1, 1), (2, 1))]), ALBUMS[1:]),
        (KeySet(), []),
    ],
)
def test_reads_and_deletes_select_the_same_rows_and_spare_their_relatives(music, key_set, selected):
    music.commit(insert("Awards", (1, 1)))
    assert keys_of(music, "Albums", key_set) == selected
    assert keys_of(music, "Albums", key_set, limit=2) == selected[:2]
    music.commit(DeleteRows("Albums", key_set))
    assert keys_of(music, "Albums") == [each for each in ALBUMS if each not in selected]
    assert keys_of(music, "Songs") == [each for each in SONGS if each[:2] not in selected]
    assert keys_of(music, "Singers") == [(1,), (2,), (3,)]
    assert keys_of(music, "Awards") == [(1, 1)]


def test_the_placeholder_becomes_the_commit_timestamp(music):
    timestamp_ns = music.commit(write(UPDATE, "Singers", "S Seen", (1, COMMIT_TIMESTAMP)))
    music.commit(write(UPDATE, "Singers", "S Seen", (2, timestamp_ns)))
    assert music.read("Singers", ["Seen"], KeySet([(1,), (2,)])) == [(timestamp_ns,)] * 2


def test_lengths_count_characters(music):
    music.commit(write(UPDATE, "Singers", "S Name", (1, "ééééé")))
    assert music.read("Singers", ["Name"], KeySet([(1,)])) == [("ééééé",)]


def test_a_table_made_again_does_not_inherit_the_dropped_one_s_rows(music):
    music.commit(insert("Awards", (1, 1)))
    music.alter("DROP TABLE Awards", DDL[4])
    assert keys_of(music, "Awards") == []
    music.commit(delete("Singers", (1,)))
    assert keys_of(music, "Singers") == [(2,), (3,)]


@pytest.mark.parametrize(
    ("made", "dropped"),
    [
        ("CREATE INDEX I ON Awards (S, W, X), INTERLEAVE IN Awards", []),
        ("CREATE INDEX I ON Awards (S, W, X), INTERLEAVE IN Awards", ["DROP INDEX I"]),
        (
            """CREATE TABLE Votes (S INT64 NOT NULL, W INT64) PRIMARY KEY (S, W),
               INTERLEAVE IN PARENT Awards""",
            ["DROP TABLE Votes"],
        ),
    ],
)
def test_what_lay_under_a_deleted_child_does_not_keep_its_parent(music, made, dropped):
    music.alter("ALTER TABLE Awards ADD COLUMN X INT64", made)
    music.commit(insert("Awards", (1, 1), (2, 1)))
    if "Votes" in made:
        music.commit(write(INSERT, "Votes", "S W", (1, 1)))
    music.alter(*dropped)
    music.commit(delete("Awards", (1, 1)), delete("Singers", (1,)))
    with pytest.raises(FailedPrecondition, match="table Awards"):
        music.commit(delete("Singers", (2,)))
    music.check_integrity()
