"""One example of each form of query. tests/differential tries them in combination."""

import pytest

from truespan.errors import InvalidArgument, OutOfRange
from truespan.schema.types import INT64, STRING, array_of, struct_of
from truespan.schema.writes.mutations import Operation, WriteRows


@pytest.fixture(scope="module")
def music(new_database):
    database = new_database(
        "CREATE TABLE Singers (S INT64, Name STRING(9), Tags ARRAY<STRING(9)>) PRIMARY KEY (S)",
        "CREATE TABLE Albums (S INT64, A INT64, Year INT64) PRIMARY KEY (S, A)",
    )
    singers = [(1, "Ann", ["x", "y"]), (2, "Bo", []), (3, None, None)]
    albums = [(1, 1, 1990), (1, 2, 1995), (2, 1, None), (4, 1, 1990)]
    database.commit(
        WriteRows(Operation.INSERT, "Singers", ["S", "Name", "Tags"], singers),
        WriteRows(Operation.INSERT, "Albums", ["S", "A", "Year"], albums),
    )
    return database


ROWS = {
    "SELECT S FROM Singers FULL JOIN Albums USING (S) ORDER BY S": [1, 1, 2, 3, 4],
    "SELECT * EXCEPT (Tags) FROM Albums JOIN Singers USING (S) WHERE S = 2": [(2, 1, None, "Bo")],
    "SELECT Name FROM Singers JOIN UNNEST([2, 9]) AS S USING (S)": ["Bo"],
    "SELECT COUNT(*) FROM Singers, Albums": [12],
    "SELECT COUNT(*) FROM Singers s LEFT OUTER HASH JOIN Albums a ON s.S = a.S": [4],
    "SELECT COUNT(*) FROM Singers s LOOKUP JOIN Albums a ON s.S = a.S": [3],
    """SELECT s.S, b.A FROM Singers s LEFT JOIN Albums a JOIN Albums b
    ON a.Year < b.Year ON s.S = a.S ORDER BY 1""": [(1, 2), (2, None), (3, None)],
    "SELECT S, t, offset FROM Singers x LEFT JOIN x.Tags t WITH OFFSET ORDER BY 1, 2": [
        *((1, "x", 0), (1, "y", 1), (2, None, None), (3, None, None))
    ],
    "SELECT * FROM UNNEST([STRUCT(1 AS a, 'b' AS b), NULL])": [(1, "b"), (None, None)],
    "SELECT x.a FROM (SELECT AS STRUCT 1 AS a) x": [1],
    "SELECT x + 1 FROM (SELECT AS VALUE A FROM Albums WHERE S = 4) x": [2],
    "SELECT * REPLACE (Year + 1 AS Year) FROM Albums WHERE S = 4": [(4, 1, 1991)],
    "SELECT STRUCT(1 AS a, 2 AS b).* EXCEPT (a)": [2],
    "SELECT [x] FROM Albums x WHERE S = 4": [[(4, 1, 1990)]],
    "SELECT (SELECT COUNT(*) FROM Albums WHERE S = x.S) FROM Singers x ORDER BY S": [2, 1, 0],
    "SELECT (SELECT (SELECT x.S + y.S) FROM Albums y WHERE S = 4) FROM Singers x": [5, 6, 7],
    "SELECT ARRAY(SELECT t FROM x.Tags t ORDER BY t DESC) FROM Singers x": [["y", "x"], [], []],
    "SELECT S FROM Singers x WHERE NOT EXISTS (SELECT 1 FROM Albums WHERE S = x.S)": [3],
    "SELECT 1 NOT IN (SELECT Year FROM Albums), 1 IN ((SELECT 1), 2)": [(None, True)],
    "SELECT ((SELECT 1) + 1), ((SELECT 1) UNION DISTINCT (SELECT 1))": [(2, 1)],
    "SELECT IF(S > 0, 0, (SELECT S FROM Albums)) FROM Singers": [0, 0, 0],
    "SELECT S FROM Albums GROUP BY S HAVING (SELECT S > 1) ORDER BY S": [2, 4],
    "SELECT (SELECT x.a) FROM (SELECT STRUCT(A) AS x FROM Albums) GROUP BY x.a ORDER BY 1": [1, 2],
    "SELECT (SELECT -S) AS n FROM Singers ORDER BY n + 1": [-3, -2, -1],
    "SELECT S FROM Albums EXCEPT ALL SELECT S FROM Singers ORDER BY S": [1, 4],
    "SELECT S FROM Albums INTERSECT DISTINCT SELECT S FROM Singers ORDER BY -S": [2, 1],
    "SELECT NULL, COUNT(*) FROM Singers UNION ALL SELECT 'a', 0.5": [(None, 3.0), ("a", 0.5)],
    "(SELECT S FROM Singers ORDER BY S DESC LIMIT 2) ORDER BY S NULLS FIRST": [2, 3],
    "WITH a AS (SELECT 1 AS n), b AS (SELECT n + 1 AS m FROM a) SELECT * FROM a, b": [(1, 2)],
    "WITH Albums AS (SELECT MAX(S) FROM Albums) SELECT * FROM Albums": [4],
    """SELECT Tables.table_name, COUNT(*) FROM information_schema.tables
    JOIN INFORMATION_SCHEMA.COLUMNS USING (table_schema, table_name)
    WHERE table_schema = '' GROUP BY 1 ORDER BY 1""": [("Albums", 3), ("Singers", 3)],
    "SELECT COUNT(*) FROM Albums TABLESAMPLE RESERVOIR (3 ROWS)": [3],
    "SELECT COUNT(*) FROM (Singers x CROSS JOIN x.Tags) TABLESAMPLE RESERVOIR (1 ROWS)": [1],
    "SELECT COUNT(*) FROM Albums TABLESAMPLE BERNOULLI (0 PERCENT)": [0],
    """@{optimizer_version=latest_version, spanner.USE_ADDITIONAL_PARALLELISM=true}
    SELECT 1 FROM Albums@{force_index='_base_table', spanner_emulator.anything=1}
    WHERE S = 4 GROUP@{GROUP_METHOD=STREAM_GROUP} BY S""": [1],
}


@pytest.mark.parametrize("sql", ROWS, ids=lambda sql: sql[:70])
def test_rows(music, sql):
    assert music.query(sql) == [row if isinstance(row, tuple) else (row,) for row in ROWS[sql]]


def test_a_scalar_subquery_cannot_have_two_rows(music):
    with pytest.raises(OutOfRange):
        music.query("SELECT (SELECT S FROM Albums)")


def test_an_alias_is_computed_once_for_the_result_and_its_order(music):
    rows = music.query(
        "SELECT GENERATE_UUID() AS a, GENERATE_UUID() FROM Albums, Singers ORDER BY a"
    )
    assert rows == sorted(rows)
    assert len({value for row in rows for value in row}) == 24


def test_the_fields_of_a_subquery_come_from_one_run_of_it(music):
    inner = "SELECT AS STRUCT id, id AS same FROM (SELECT GENERATE_UUID() AS id FROM UNNEST([S]))"
    rows = music.query(f"SELECT ({inner}).* FROM Singers")
    assert [one == other for one, other in rows] == [True] * 3


def test_an_untyped_parameter_takes_the_type_of_its_column_in_a_set_operation(music):
    assert music.prepare("SELECT @p UNION ALL SELECT 'a'").parameter_types == {"p": STRING}


def test_an_array_of_structs_joins_as_a_table(music):
    types = {"keys": array_of(struct_of([("S", INT64), ("A", INT64)]))}
    sql = "SELECT Year FROM UNNEST(@keys) JOIN Albums USING (S, A)"
    assert music.query(sql, types, keys=[(1, 2), (9, 9), None]) == [(1995,)]


@pytest.mark.parametrize(
    ("template", "depth"),
    [
        ("SELECT DISTINCT MAX(S) AS S FROM ({}) t WHERE S > 0 GROUP BY t.S ORDER BY 1 LIMIT 9", 60),
        ("SELECT S + S - S AS S FROM ({}) WHERE S > 0", 60),
        ("SELECT 1 AS S UNION DISTINCT ({})", 60),
        ("SELECT ABS(ABS(({}))) AS S FROM Singers WHERE S = 1 ORDER BY S", 25),
        ("SELECT S FROM Singers WHERE S IN ({})", 25),
        ("SELECT S FROM Singers JOIN ({}) USING (S)", 20),
    ],
)
def test_the_deepest_queries_run_and_one_level_more_is_refused(music, template, depth):
    sql = "SELECT S FROM Singers WHERE S = 1"
    for _ in range(depth):
        sql = template.format(sql)
    assert music.query(sql) == [(1,)]
    with pytest.raises(InvalidArgument, match="exceeds the maximum"):
        music.prepare(template.format(sql))
