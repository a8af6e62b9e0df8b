"""`truespan up --database NAME --ddl FILE`."""

import pytest

from tests.api.raw import Raw, rows_of, unique, write
from tests.support.universe import LocalUniverse, eventually, refusal
from truespan.cli.local.first_database import FirstDatabase
from truespan.errors import InvalidArgument

SCHEMA = """\
-- Café; a comment.
CREATE TABLE T (
  K INT64 NOT NULL, /* ; */
  V STRING(MAX)
) PRIMARY KEY (K);;

CREATE TABLE U (K INT64) PRIMARY KEY (K)
"""
MORE = ";\nCREATE TABLE W (\n  K INT64,\n  V {type}\n) PRIMARY KEY (K);\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]
)
def test_a_file_is_split_alike_however_it_was_saved(tmp_path, encoding, newline):
    (file := tmp_path / "schema.sql").write_text(SCHEMA, encoding, newline=newline)
    assert [each[:2] for each in FirstDatabase.read("shop", file).statements] == [
        (SCHEMA[SCHEMA.index("CREATE") : SCHEMA.index(";;")], 2),
        ("CREATE TABLE U (K INT64) PRIMARY KEY (K)", 7),
    ]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("-- Схема".encode("cp1251"), "schema.sql is not utf-8, at byte 3; name its encoding"),
        (b"-- Nothing;", "schema.sql: it has no statements"),
        (SCHEMA.encode() + b"\n'open", "schema.sql:9: Syntax error: Unclosed string"),
    ],
)
def test_a_file_that_cannot_be_split_is_refused(tmp_path, contents, message):
    (file := tmp_path / "schema.sql").write_bytes(contents)
    with pytest.raises(InvalidArgument, match=message):
        FirstDatabase.read("shop", file)


def test_bad_flags_start_nothing(tmp_path):
    up = ("up", "--dir", tmp_path)
    assert "--ddl needs --database" in refusal(*up, "--ddl", "schema.sql")
    assert "absent.sql: No such file" in refusal(*up, "--database", "shop", "--ddl", "absent.sql")
    assert not any(tmp_path.iterdir())


def test_each_statement_runs_once_and_a_mistake_is_given_its_line(universe, tmp_path):
    name, file = f"projects/{unique('p')}/instances/new/databases/shop", tmp_path / "schema.sql"

    def install(text: str) -> None:
        file.write_text(text)
        eventually(lambda: FirstDatabase.read(name, file).install(universe.endpoints), "the DDL")

    for _ in ("with no database yet", "with one"):
        with pytest.raises(InvalidArgument, match=r"schema.sql:11: statement 3: .*Syntax error"):
            install(SCHEMA + MORE.format(type="STRING(("))
        install(SCHEMA)
    install(SCHEMA + MORE.format(type="BOOL"))
    with pytest.raises(InvalidArgument, match=r"schema.sql:9: statement 3 has changed"):
        install(SCHEMA + MORE.format(type="DATE"))
    with pytest.raises(InvalidArgument, match=r"schema.sql: statement 3 is gone"):
        install(SCHEMA)
    assert FirstDatabase.read(name, None).install(universe.endpoints)
    assert len(Raw(universe.endpoints[0]).call("GetDatabaseDdl", database=name).statements) == 3


def test_the_database_is_there_at_ready_and_a_second_start_keeps_its_rows(tmp_path):
    (file := tmp_path / "schema.sql").write_text(SCHEMA)
    flags = ("--zones", 1, "--database", "shop", "--ddl", file)
    name = "projects/default/instances/default/databases/shop"
    with LocalUniverse(tmp_path, *flags) as universe:
        assert name in universe.output()
        Raw(universe.endpoints[0]).session(name).apply(write("insert", (1, "kept")))
        universe.stop()
        universe.start(*flags)
        assert rows_of(Raw(universe.endpoints[0]).session(name).read()) == [["1", "kept"]]
