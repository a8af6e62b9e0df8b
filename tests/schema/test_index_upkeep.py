"""Every way of writing a row keeps every kind of index."""

import asyncio
from collections import Counter

import pytest

from tests.schema.writing import apply, delete, delete_between, insert, replace, update, upsert
from truespan.errors import AlreadyExists, InvalidArgument
from truespan.schema import limits
from truespan.schema.layout import Layout
from truespan.transaction import draft, read_write

DDL = [
    """CREATE TABLE Singers (S INT64 NOT NULL, Name STRING(MAX), Age INT64, Note STRING(MAX),
       Loud STRING(MAX) AS (UPPER(Name))) PRIMARY KEY (S)""",
    """CREATE TABLE Albums (S INT64 NOT NULL, A INT64, Title STRING(MAX), Year INT64)
       PRIMARY KEY (S, A DESC), INTERLEAVE IN PARENT Singers ON DELETE CASCADE""",
    """CREATE TABLE Songs (S INT64 NOT NULL, A INT64, N INT64, Length INT64)
       PRIMARY KEY (S, A DESC, N), INTERLEAVE IN PARENT Albums ON DELETE CASCADE""",
    """CREATE TABLE Reviews (S INT64 NOT NULL, R INT64, Stars INT64) PRIMARY KEY (S, R),
       INTERLEAVE IN Singers""",
    "CREATE UNIQUE INDEX ByName ON Singers (Name) STORING (Age)",
    "CREATE NULL_FILTERED INDEX ByAge ON Singers (Age DESC)",
    "CREATE INDEX ByLoud ON Singers (Loud)",
    "CREATE UNIQUE NULL_FILTERED INDEX ByTitle ON Albums (S, Title), INTERLEAVE IN Singers",
    "CREATE INDEX ByYear ON Albums (Year) STORING (Title)",
    "CREATE INDEX ByLength ON Songs (S, A DESC, Length), INTERLEAVE IN Albums",
    "CREATE INDEX ByStars ON Reviews (S, Stars), INTERLEAVE IN Singers",
]
TABLES = ("Singers", "Albums", "Songs", "Reviews")
SINGER, ALBUM, SONG = "S Name Age", "S A Title Year", "S A N Length"
ROWS = [
    insert("Singers", SINGER, (1, "Ann", 30), (2, "Bo", None), (3, None, 30)),
    insert("Albums", ALBUM, (1, 1, "x", 1990), (1, 2, None, 1990), (2, 1, "x", None)),
    insert("Songs", SONG, (1, 1, 1, 60), (1, 2, 1, 60), (2, 1, 1, 70)),
    insert("Reviews", "S R Stars", (1, 1, 5), (9, 1, 1)),
]


@pytest.fixture(scope="module")
def shared(new_database):
    return new_database(*DDL)


@pytest.fixture
def music(shared):
    shared.commit(*map(delete_between, TABLES), *ROWS)
    return shared


def counts(database):
    return tuple(database.query(f"SELECT COUNT(*) FROM {table}")[0][0] for table in TABLES)


CHANGES = [
    ([insert("Singers", SINGER, (4, "Di", 1))], (4, 3, 3, 2)),
    ([update("Singers", "S Age", (1, None), (2, 5))], (3, 3, 3, 2)),
    ([update("Singers", "S Name", (1, "Bo"), (2, "Ann"))], (3, 3, 3, 2)),
    ([upsert("Singers", "S Name", (1, "Al"), (4, "Ann"))], (4, 3, 3, 2)),
    ([upsert("Albums", ALBUM, (1, 1, "y", 1), (1, 3, "x", 1))], (3, 4, 3, 2)),
    ([replace("Singers", "S Name", (1, "Ann"))], (3, 1, 1, 2)),
    (
        [replace("Albums", ALBUM, (1, 1, "x", 1990)), insert("Songs", SONG, (1, 1, 1, 60))],
        (3, 3, 3, 2),
    ),
    ([delete("Singers", (1,), (7,), (9,))], (2, 1, 1, 2)),
    ([delete("Albums", (1, 1)), insert("Albums", ALBUM, (1, 5, "x", 1))], (3, 3, 2, 2)),
    ([delete_between("Singers", (2,), (9,))], (1, 2, 2, 2)),
    ([delete_between("Albums", (1,), (1,))], (3, 1, 1, 2)),
    ([delete_between("Albums", (1, 1), (2, 1))], (3, 1, 1, 2)),
    ([delete_between("Songs"), delete_between("Reviews")], (3, 3, 0, 0)),
    ([insert("Singers", SINGER, (4, "Ann", 1)), delete("Singers", (4,))], (3, 3, 3, 2)),
    ([update("Singers", "S Note", (1, "")), update("Singers", "S Age", (1, 7))], (3, 3, 3, 2)),
    ([insert("Albums", "S A", (1, 7), (1, 8))], (3, 5, 3, 2)),
    ("UPDATE Singers SET Name = IF(S = 1, 'Bo', 'Ann') WHERE S < 3", (3, 3, 3, 2)),
    (
        "UPDATE Albums SET Year = 1 WHERE TRUE; UPDATE Albums SET Title = 'z' WHERE A = 1",
        (3, 3, 3, 2),
    ),
    ("DELETE Singers WHERE Age = 30; INSERT Singers (S, Name) VALUES (5, 'Ann')", (2, 1, 1, 2)),
    ("INSERT OR UPDATE Singers (S, Name) VALUES (1, 'Al'), (6, 'Ann')", (4, 3, 3, 2)),
    ("INSERT Songs (S, A, N) SELECT S, A, 2 FROM Albums; DELETE Albums WHERE A = 2", (3, 2, 4, 2)),
]


@pytest.mark.parametrize(("change", "expected"), CHANGES)
def test_indexes_follow_their_tables(music, change, expected):
    apply(music, change)
    assert counts(music) == expected
    music.check_integrity()


DUPLICATES = [
    ([insert("Singers", "S Name", (4, "Ann"))], r"index ByName at index key \[Ann,4\]"),
    ([insert("Singers", "S", (4,))], r"ByName at index key \[NULL,4\]"),
    ([insert("Singers", "S Name", (4, "Di"), (5, "Di"))], "ByName"),
    ([update("Albums", "S A Title", (1, 2, "x"))], "ByTitle"),
    ([replace("Singers", "S Name", (2, "Ann"))], "ByName"),
    (
        "INSERT Singers (S, Name) VALUES (4, 'Di'); UPDATE Singers SET Name = 'Di' WHERE S = 1",
        "ByName",
    ),
    ("UPDATE Singers SET Name = 'Bo' WHERE S = 1; DELETE Singers WHERE S = 2", "ByName"),
    ("INSERT OR IGNORE Singers (S, Name) VALUES (4, 'Ann')", "ByName"),
]


@pytest.mark.parametrize(("change", "message"), DUPLICATES)
def test_a_unique_index_refuses_a_duplicate(music, change, message):
    with pytest.raises(AlreadyExists, match=message):
        apply(music, change)
    assert counts(music) == (3, 3, 3, 2)
    music.check_integrity()


def test_a_transaction_reads_its_own_writes_through_an_index(music):
    sql = "SELECT S, Age FROM Singers@{FORCE_INDEX=ByName} WHERE Name >= 'B' ORDER BY Name"
    with music.transaction():
        music.execute("UPDATE Singers SET Name = 'Zed', Age = 1 WHERE S = 1")
        music.execute("DELETE Singers WHERE S = 2")
        with pytest.raises(AlreadyExists):
            music.execute("INSERT Singers (S, Name) VALUES (4, 'Cy'), (5, 'Zed')")
        assert music.query(sql) == [(1, 1)]


@pytest.mark.parametrize(
    "mutation", [insert("Singers", SINGER, (4, "Di", 1)), update("Singers", "S Note", (1, "a"))]
)
def test_a_write_that_needs_no_old_row_reads_nothing(music, mutation):
    music.commit(mutation)
    assert music.scanned == []


def test_old_rows_are_read_together(music, monkeypatch):
    music.commit(insert("Singers", "S Name", *[(n, str(n)) for n in range(10, 110)]))
    fetches, fetch = [], read_write.ReadWriteTransaction._fetch

    def counted(*arguments, **options):
        fetches.append(arguments)
        return fetch(*arguments, **options)

    monkeypatch.setattr(read_write.ReadWriteTransaction, "_fetch", counted)
    steps = [
        (update("Singers", "S Age", (n, n)), delete("Singers", (n + 50,))) for n in range(10, 60)
    ]
    music.commit(*[mutation for pair in steps for mutation in pair])
    assert len(fetches) == 2


@pytest.mark.parametrize(
    ("change", "count"),
    [
        ([insert("Singers", SINGER, (4, "Di", 1))], 3 + 3),
        ([insert("Singers", "S Name", (4, "Di"))], 2 + 2),
        ([update("Singers", "S Note", (1, "a"))], 2),
        ([update("Singers", "S Age", (1, 31))], 2 + 1 + 2),
        ([delete_between("Songs", (1, 1), (1, 1))], 1 + 1),
        ([delete("Singers", (2,))], 1 + 2 + 2 + 1),
        ("UPDATE Singers SET Note = '' WHERE TRUE; DELETE Reviews WHERE S = 9", 6 + 2),
    ],
)
def test_mutations_are_counted_with_their_index_entries(music, change, count):
    apply(music, change)
    assert music.mutation_count == count


@pytest.mark.parametrize(("limit", "value"), [("MAX_MUTATIONS", 13), ("MAX_COMMIT_BYTES", 700)])
def test_the_limits_are_on_the_whole_transaction(music, monkeypatch, limit, value):
    monkeypatch.setattr(limits, limit, value)
    sql = "UPDATE Singers SET Note = REPEAT('a', 100) WHERE TRUE"
    last = update("Singers", "S Note", (1, "a" * 100))
    with pytest.raises(limits.TransactionTooLarge), music.transaction(last):
        assert music.execute(sql) == music.execute(sql) == 3
        with pytest.raises(limits.TransactionTooLarge):
            music.execute(sql)
    assert music.query("SELECT COUNT(Note) FROM Singers") == [(0,)]


def test_an_index_key_has_a_limit_too(music):
    with pytest.raises(InvalidArgument, match=r"ByName .* limit is 8192"):
        music.commit(insert("Singers", "S Name", (4, "a" * 9000)))


def test_no_turn_of_the_loop_handles_a_whole_large_change(music, monkeypatch):
    rows, keys_by_turn, encode_key = 2_000, Counter(), Layout.encode_key

    def counted(*arguments):
        keys_by_turn[asyncio.get_running_loop().time()] += 1
        return encode_key(*arguments)

    monkeypatch.setattr(Layout, "encode_key", counted)
    monkeypatch.setattr(draft, "_SPANS_PER_FETCH", rows // 8)
    music.commit(insert("Reviews", "S R Stars", *[(5, n, n) for n in range(rows)]))
    music.commit(delete("Reviews", *[(5, n) for n in range(rows)]))
    assert max(keys_by_turn.values()) < rows / 2
    assert counts(music) == (3, 3, 3, 2)
