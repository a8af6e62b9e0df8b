from functools import reduce

import pytest

from truespan.errors import FailedPrecondition, InvalidArgument, NotFound
from truespan.schema.model import Schema
from truespan.sql.ddl import apply_ddl, parse_create_database, schema_ddl

PRINTED = [
    """CREATE TABLE P (
  K STRING(10) NOT NULL,
  `Order` ARRAY<BYTES(MAX)>,
  Seen TIMESTAMP OPTIONS (
    allow_commit_timestamp = true
  ),
) PRIMARY KEY(K DESC)""",
    """CREATE TABLE C (
  K STRING(10) NOT NULL,
  Id UUID,
  Check JSON,
) PRIMARY KEY(K DESC, Id),
  INTERLEAVE IN PARENT P ON DELETE CASCADE""",
]
SCHEMA = reduce(apply_ddl, PRINTED, Schema.empty())
TABLE = "CREATE TABLE T ({}) PRIMARY KEY (K)"
CHILD = "CREATE TABLE T (K {}) PRIMARY KEY ({}), INTERLEAVE IN PARENT P"


def test_a_schema_round_trips_as_text_and_as_bytes():
    assert schema_ddl(SCHEMA) == PRINTED
    assert Schema.decode(SCHEMA.encode()) == SCHEMA
    assert SCHEMA.root_table_ids == (SCHEMA.table("p").id,)


@pytest.mark.parametrize(
    "text",
    [
        "create table T (K int64 not null) primary key (k asc);",
        "CREATE TABLE IF NOT EXISTS T (K INT64 NOT NULL PRIMARY KEY) -- inline",
        "CREATE TABLE `T` (K INT64 NOT NULL, PRIMARY KEY (K))",
    ],
)
def test_spellings_of_one_table(text):
    printed = "CREATE TABLE T (\n  K INT64 NOT NULL,\n) PRIMARY KEY(K)"
    assert schema_ddl(apply_ddl(Schema.empty(), text)) == [printed]


def test_guarded_statements_change_nothing():
    assert apply_ddl(SCHEMA, "CREATE TABLE IF NOT EXISTS p (X BOOL) PRIMARY KEY ()") == SCHEMA
    assert apply_ddl(SCHEMA, "DROP TABLE IF EXISTS Nope") == SCHEMA


def test_ids_are_not_reused():
    again = reduce(apply_ddl, ["DROP TABLE C", PRINTED[1]], SCHEMA)
    assert again.table("C").id > SCHEMA.table("C").id


def test_interleaving_stops_at_seven_tables():
    nested = "CREATE TABLE T{} () PRIMARY KEY (), INTERLEAVE IN PARENT T{}"
    first = apply_ddl(Schema.empty(), "CREATE TABLE T1 () PRIMARY KEY ()")
    seven = reduce(apply_ddl, [nested.format(n + 1, n) for n in range(1, 7)], first)
    with pytest.raises(FailedPrecondition, match="too deeply nested"):
        apply_ddl(seven, nested.format(8, 7))


@pytest.mark.parametrize(
    ("text", "error", "message"),
    [
        (PRINTED[0], FailedPrecondition, "Duplicate name in schema: P"),
        ("DROP TABLE P", FailedPrecondition, "with interleaved tables: C"),
        ("DROP TABLE Nope", NotFound, "Table not found"),
        ("SELECT 1", InvalidArgument, "Expected a DDL statement"),
        ("CREATE TABLE T (K INT64)", InvalidArgument, "Expected keyword PRIMARY"),
        ("CREATE TABLE `a b` () PRIMARY KEY ()", InvalidArgument, "name not valid"),
        (TABLE.format("K INT64 PRIMARY KEY"), InvalidArgument, "more than one"),
        (TABLE.format("K INT64, k BOOL"), FailedPrecondition, "Duplicate column"),
        (TABLE.format("K STRING"), InvalidArgument, r'Expected "\("'),
        (TABLE.format("K STRING(0)"), InvalidArgument, "Bad length"),
        (TABLE.format("K JSON"), InvalidArgument, "part of the primary key"),
        (TABLE.format("K INT"), InvalidArgument, "Type not found: INT"),
        (TABLE.format("K DATE OPTIONS (allow_commit_timestamp=true)"), FailedPrecondition, "not a"),
        (CHILD.format("STRING(10) NOT NULL", "K"), FailedPrecondition, "parent key column K"),
        (CHILD.format("STRING(11) NOT NULL", "K DESC"), FailedPrecondition, "parent key column K"),
        (CHILD.format("STRING(10) NOT NULL", ""), FailedPrecondition, "parent key column K"),
        (CHILD.format("INT64", "K") + "x", NotFound, "Table not found: Px"),
    ],
)
def test_refusals(text, error, message):
    with pytest.raises(error, match=message):
        apply_ddl(SCHEMA, text)


def test_database_names():
    assert parse_create_database("create database `my-db_1`") == "my-db_1"
    for name in ("Upper", "x", "`dash-`", "a" * 31):
        with pytest.raises(InvalidArgument, match="Invalid database name"):
            parse_create_database(f"CREATE DATABASE {name}")


def retaining(value: str, schema: Schema = SCHEMA) -> Schema:
    return apply_ddl(schema, f"ALTER DATABASE db SET OPTIONS (version_retention_period = {value})")


def test_retention_takes_each_unit_and_null_restores_the_default():
    periods = ("'1s'", "'90m'", "'168h'", "'7d'")
    assert [retaining(each).retention_s for each in periods] == [1, 5_400, 604_800, 604_800]
    assert retaining("NULL", retaining("'2d'")) == SCHEMA


@pytest.mark.parametrize("value", ["'0s'", "'604801s'", "'1.5h'", "'-1h'", "'1w'", "''", "3"])
def test_a_bad_retention_is_refused(value):
    with pytest.raises(InvalidArgument, match=r"from 1s to 7d|Expected a string"):
        retaining(value)
