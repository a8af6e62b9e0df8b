"""Resuming a result, and running a statement in partitions."""

import itertools
from collections import Counter

import pytest

from truespan.errors import InvalidArgument
from truespan.transaction import reader

JOINED = "SELECT si.S, a.A FROM Singers si LEFT JOIN Albums a ON a.S = si.S"


def positions(database, sql, **options):
    """The rows, and the position before each and after the last."""

    async def collect():
        execution, rows, found = database.start(sql, **options), [], []
        async for page in execution.pages():
            found += map(execution.position_after, range(len(rows), len(rows) + len(page)))
            rows += page
        return rows, [*found, execution.position_after(len(rows))]

    return database.wait(collect())


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT S, A FROM Albums WHERE Sales != 1",
        "SELECT Rank FROM Singers@{FORCE_INDEX=SingersByName}",
        JOINED,
        "SELECT L, n FROM Labels, UNNEST([1, 2, 3]) AS n",
        "SELECT S FROM Singers UNION ALL SELECT L FROM Labels",
        "SELECT A, COUNT(*) FROM Albums GROUP BY A",
        "SELECT S FROM Albums LIMIT 9 OFFSET 2",
        "SELECT S FROM Albums TABLESAMPLE BERNOULLI (50 PERCENT)",
    ],
)
def test_a_result_resumes_from_any_row_whatever_its_pages(split, monkeypatch, sql):
    monkeypatch.setattr(reader, "PAGE_ROWS", 4)
    rows, found = positions(split, sql)
    monkeypatch.setattr(reader, "PAGE_ROWS", 7)
    for count, position in enumerate(found):
        rest, later = positions(split, sql, resume=position)
        assert rest == rows[count:]
        assert split.run(sql, resume=later[len(rest) // 2]) == rest[len(rest) // 2 :]


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT S, A FROM Albums TABLESAMPLE RESERVOIR (12 ROWS)",
        "SELECT S, CURRENT_TIMESTAMP() FROM Albums",
    ],
)
def test_a_result_resumes_at_the_time_that_it_began_in_a_read_write_transaction(split, sql):
    with split.transaction():
        rows, found = positions(split, sql)
        assert split.run(sql, resume=found[3]) == rows[3:]


def test_resuming_a_scan_reads_at_most_a_page_again(plain, monkeypatch):
    monkeypatch.setattr(reader, "PAGE_ROWS", 2)
    _, found = positions(plain, "SELECT L FROM Labels")
    assert plain.run("SELECT L FROM Labels", resume=found[5]) == [(6,), (7,)]
    assert plain.latest.stats.rows_scanned == 3


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT * FROM Albums WHERE Label = 1",
        JOINED,
        "SELECT S, (SELECT COUNT(*) FROM Albums a WHERE a.S = si.S) FROM Singers si WHERE S > 2",
        "SELECT S FROM Singers UNION ALL SELECT L FROM Labels",
        "SELECT 1",
    ],
)
def test_partitions_add_up_to_the_whole(split, sql):
    statement = split.start(sql, partitioned=True)._statement
    spans = split.wait(statement.partition_spans(split.snapshot(), {}))
    cuts = [split.key("Singers", 4), split.key("Albums", 7, 1), split.key("Labels", 2)]
    rows = Counter()
    for start, end in spans:
        for part in itertools.pairwise([start, *(cut for cut in cuts if start < cut < end), end]):
            rows.update(split.run(sql, partitioned=True, partition=part))
    assert rows == Counter(split.run(sql))


@pytest.mark.parametrize(
    "sql",
    [
        "SELECT COUNT(*) FROM Singers",
        "SELECT S FROM Singers LIMIT 1",
        "SELECT S FROM Singers ORDER BY S",
        "SELECT DISTINCT Name FROM Singers",
        "SELECT 1 FROM Singers JOIN Labels ON S = L",
        "SELECT 1 FROM Singers si FULL JOIN Albums a ON a.S = si.S",
        "SELECT * FROM Singers@{FORCE_INDEX=SingersByName}",
        "DELETE FROM Singers WHERE S IN (SELECT S FROM Albums)",
        "UPDATE Singers SET Rank = (SELECT MAX(Rank) FROM Singers) WHERE TRUE",
        "INSERT Singers (S) SELECT S FROM Singers",
        "DELETE FROM Labels WHERE TRUE THEN RETURN L",
    ],
)
def test_what_cannot_run_in_parts_is_refused(split, sql):
    with pytest.raises(InvalidArgument, match=r"(?i)partition"):
        split.start(sql, partitioned=True)


def test_partitioned_dml_walks_the_table_and_not_an_index(split):
    sql = "UPDATE Singers@{FORCE_INDEX=SingersByName} SET Name = 'z' WHERE Name > 'a'"
    plan = split.start(sql, partitioned=True).explain()
    assert [node.details["target"] for node in plan.walk() if node.name.endswith("Scan")] == [
        "Singers"
    ]
