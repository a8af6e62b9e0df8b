import pytest

from tests.sql.schemas import PRINTED, SCHEMA, applied, descriptors
from truespan.errors import (
    AlreadyExists,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
    TruespanError,
    Unimplemented,
)
from truespan.schema.model import Schema
from truespan.sql.ddl import apply_ddl, options_ddl, parse_create_database, schema_ddl
from truespan.sql.online.stages import stages_between

TABLE = "CREATE TABLE T ({}) PRIMARY KEY (K)"
CHILD = "CREATE TABLE T (K {}) PRIMARY KEY ({}), INTERLEAVE IN PARENT P"
STAMPED = "TIMESTAMP OPTIONS (allow_commit_timestamp = true)"
SEQUENCE = "CREATE SEQUENCE S BIT_REVERSED_POSITIVE"
VIEW = "CREATE OR REPLACE VIEW {} SQL SECURITY INVOKER AS {}"
OPTION = "ALTER DATABASE db SET OPTIONS ({})"


def after(script):
    return applied(SCHEMA, *script.split("; "))


def test_a_schema_round_trips_as_text_and_as_bytes():
    assert schema_ddl(SCHEMA) == PRINTED
    assert Schema.decode(SCHEMA.encode()) == SCHEMA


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


@pytest.mark.parametrize(
    "text",
    [
        "CREATE TABLE IF NOT EXISTS p (X BOOL) PRIMARY KEY ()",
        "CREATE INDEX IF NOT EXISTS bynext ON P (Note)",
        "CREATE SEQUENCE IF NOT EXISTS ids",
        "CREATE SCHEMA IF NOT EXISTS AUDIT",
        "ALTER TABLE P ADD COLUMN IF NOT EXISTS note BOOL",
        "ALTER SEQUENCE IF EXISTS Nope NO SKIP RANGE",
        *(
            f"DROP {kind} IF EXISTS Nope"
            for kind in ("TABLE", "INDEX", "VIEW", "SEQUENCE", "SCHEMA")
        ),
    ],
)
def test_guarded_statements_change_nothing(text):
    assert after(text) == SCHEMA


EFFECTS = {
    "ALTER TABLE P ADD X BOOL": ("  X BOOL,", 0),
    "ALTER TABLE P ADD COLUMN X BOOL NOT NULL DEFAULT (TRUE)": ("NOT NULL DEFAULT (TRUE)", 1),
    "ALTER TABLE P ADD COLUMN X INT64 AS (Code - 1) STORED": ("AS (Code - 1) STORED", 1),
    "ALTER TABLE P ADD COLUMN X INT64 AS (Code - 1)": ("AS (Code - 1),", 0),
    "ALTER TABLE C DROP COLUMN Check": ("  Id UUID,\n  N ", 0),
    "ALTER TABLE P ALTER COLUMN Note STRING(MAX)": ("Note STRING(MAX)", 0),
    "ALTER TABLE P ALTER COLUMN Note STRING(5)": ("Note STRING(5)", 1),
    "ALTER TABLE P ALTER Note STRING(20) NOT NULL": ("Note STRING(20) NOT NULL", 1),
    "ALTER TABLE P ALTER COLUMN `Order` ARRAY<STRING(MAX)>": ("`Order` ARRAY<STRING(MAX)>", 1),
    "ALTER TABLE P ALTER COLUMN `Order` ARRAY<shop.Label>": ("`Order` ARRAY<shop.Label>", 0),
    "ALTER TABLE C ALTER COLUMN N INT64": ("  N INT64,", 0),
    "ALTER TABLE C ALTER COLUMN N SET DEFAULT (7)": ("DEFAULT (7)", 0),
    "ALTER TABLE C ALTER COLUMN N DROP DEFAULT": ("  N INT64 NOT NULL,", 0),
    "ALTER TABLE P ALTER COLUMN Seen DROP ON UPDATE": ("TIMESTAMP()) OPTIONS", 0),
    "ALTER TABLE C ALTER Made SET OPTIONS (allow_commit_timestamp = true)": (
        "Made TIMESTAMP OP",
        1,
    ),
    "ALTER TABLE Loose ALTER COLUMN Id ALTER IDENTITY SET NO SKIP RANGE": ("POSITIVE START", 0),
    "ALTER TABLE Loose ALTER Id ALTER IDENTITY RESTART COUNTER WITH 8": ("COUNTER WITH 8", 0),
    "ALTER TABLE P ADD CHECK (Code > 0)": ("  CHECK(Code > 0),", 1),
    "ALTER TABLE C ADD FOREIGN KEY (N) REFERENCES Loose (Id)": ("REFERENCES Loose(Id)", 3),
    "ALTER TABLE C ADD FOREIGN KEY (N) REFERENCES P (Code) NOT ENFORCED": ("P(Code) NOT EN", 0),
    "ALTER TABLE C DROP CONSTRAINT positive": ("Made TIMESTAMP,\n  CHECK(N < 100", 0),
    "ALTER TABLE C SET ON DELETE NO ACTION": ("P ON DELETE NO ACTION, ROW", 0),
    "ALTER TABLE C SET INTERLEAVE IN P": ("INTERLEAVE IN P, ROW", 0),
    "ALTER TABLE Loose SET INTERLEAVE IN PARENT P": ("PARENT P ON DELETE NO ACTION", 1),
    "ALTER TABLE C REPLACE ROW DELETION POLICY (OLDER_THAN(made, INTERVAL 0 DAY))": ("L 0 DAY", 0),
    "ALTER TABLE C DROP ROW DELETION POLICY": ("CASCADE\nCREATE INDEX ByNext", 0),
    "ALTER TABLE C RENAME TO D, ADD SYNONYM C": ("INDEX ByNext ON D(", 0),
    "RENAME TABLE C TO T, Loose TO C, T TO Loose": ("ALTER TABLE C ADD CONSTRAINT Ahead", 0),
    "ALTER TABLE P DROP SYNONYM parents": ("Note STRING(20),\n) PRIMARY", 0),
    "CREATE INDEX I ON Parents (Note)": ("CREATE INDEX I ON P(Note)", 1),
    "ALTER INDEX ByNext ADD STORED COLUMN Check": ("STORING (Check) WHERE", 1),
    "ALTER INDEX ByColour DROP STORED COLUMN Labels": ("(Colour DESC, Code)\n", 1),
    TABLE.format("K STRING(9), FOREIGN KEY (K) REFERENCES P (Note)"): ("REFERENCES P(Note)", 1),
    TABLE.format("K INT64 AS (MOD(X, 4)) STORED, X INT64"): ("K INT64 AS (MOD(X, 4)) STORED", 0),
    f"{SEQUENCE} START COUNTER WITH 2": ("positive',\n  start_with_counter = 2", 0),
    "ALTER SEQUENCE Ids SET OPTIONS (skip_range_max = 7)": ("skip_range_max = 7", 0),
    "ALTER PROTO BUNDLE INSERT (shop.Spare) DELETE (shop.Order)": ("Label,\n  shop.Spare,\n)", 0),
    VIEW.format("Notes", "SELECT 'a' AS Note;"): ("AS SELECT 'a' AS Note\nCREATE VIEW Few", 0),
    OPTION.format("default_sequence_kind = 'bit_reversed_positive'")
    + "; CREATE SEQUENCE S; "
    + TABLE.format("K INT64 AUTO_INCREMENT"): ("K INT64 GENERATED BY DEFAULT AS IDENTITY,", 0),
}


@pytest.mark.parametrize("script", EFFECTS)
def test_what_a_statement_does_and_how_many_visits_to_rows_it_needs(script):
    excerpt, visits = EFFECTS[script]
    schema = after(script)
    printed = options_ddl(schema, "db") + schema_ddl(schema)
    assert excerpt in "\n".join(printed)
    assert len(stages_between(SCHEMA, schema)) == visits
    assert schema_ddl(applied(Schema.empty(), *printed)) == schema_ddl(schema)


def test_everything_can_be_dropped_and_no_id_is_used_again():
    empty = after(
        "DROP VIEW Few; DROP VIEW Notes; DROP TABLE Loose; DROP INDEX audit.ByText; "
        "DROP TABLE audit.Log; DROP SCHEMA audit; DROP INDEX ByNext; DROP TABLE C; "
        "DROP INDEX ByColour; DROP TABLE P; DROP SEQUENCE Ids; DROP PROTO BUNDLE"
    )
    assert schema_ddl(empty) == []
    assert applied(empty, *PRINTED).table("P").id > SCHEMA.next_table_id


def test_foreign_keys_share_backing_indexes_which_go_with_the_last():
    def backing(schema):
        return sorted(index.unique for index in schema.indexes_by_id.values() if index.managed)

    shared = after("ALTER TABLE C ADD CONSTRAINT Too FOREIGN KEY (N) REFERENCES P (Code)")
    assert backing(shared) == [False, False, False, True]
    one = applied(shared, "ALTER TABLE Loose DROP CONSTRAINT ToCode")
    assert backing(one) == [False, False, True]
    assert backing(applied(one, "ALTER TABLE C DROP CONSTRAINT Too")) == [False]


@pytest.mark.parametrize(
    ("first", "each", "most", "message"),
    [
        (
            "CREATE TABLE T0 () PRIMARY KEY ()",
            "CREATE TABLE T{1} () PRIMARY KEY (), INTERLEAVE IN PARENT T{0}",
            6,
            "too deeply nested",
        ),
        (TABLE.format("K INT64"), "CREATE INDEX I{1} ON T (K)", 128, "too many indices"),
        (
            VIEW.format("V0", "SELECT 1 AS a"),
            VIEW.format("V{1}", "SELECT v.a FROM V{0} v"),
            9,
            "nested at most 10",
        ),
    ],
)
def test_limits(first, each, most, message):
    full = applied(Schema.empty(), first, *(each.format(n, n + 1) for n in range(most)))
    with pytest.raises(FailedPrecondition, match=message):
        applied(full, each.format(most, most + 1))


INVALID = {
    "SELECT 1": "Expected a DDL statement",
    "CREATE TABLE T (K INT64)": "Expected keyword PRIMARY",
    "CREATE TABLE `a b` () PRIMARY KEY ()": "name not valid",
    "CREATE SCHEMA Information_Schema": "reserved",
    TABLE.format("K INT64 PRIMARY KEY"): "more than one",
    TABLE.format("K STRING"): r'Expected "\("',
    TABLE.format("K STRING(0)"): "Bad length",
    TABLE.format("K JSON"): "part of the primary key",
    TABLE.format("K INT"): "Type not found: INT",
    TABLE.format("K INTERVAL"): "cannot have the type INTERVAL",
    TABLE.format("K INT64 OPTIONS (a = 1)"): "a is unknown",
    TABLE.format("K INT64 DEFAULT ('a')"): "Error parsing the default value",
    TABLE.format("K INT64 DEFAULT ((SELECT 1))"): "Error parsing the default value",
    TABLE.format("K INT64 DEFAULT (1"): "Expected",
    TABLE.format("K INT64, D INT64 DEFAULT (K)"): "refers to a column",
    TABLE.format("K INT64 AS (X), X INT64"): "must be STORED",
    TABLE.format("K INT64, G INT64 AS (Nope)"): "Unrecognized name: Nope",
    TABLE.format("K INT64 AUTO_INCREMENT"): "default_sequence_kind",
    TABLE.format("K INT64, U INT64 DEFAULT (1) ON UPDATE (1)"): "has ON UPDATE",
    TABLE.format("K INT64, CHECK (K)"): "Error parsing check constraint",
    TABLE.format("K INT64, CHECK (1 < 2)"): "does not use any non-generated column",
    TABLE.format(f"K {STAMPED}, CHECK (K IS NULL)"): "has option commit_timestamp",
    TABLE.format("K INT64, CONSTRAINT PK_T CHECK (K > 0)"): "Prefix PK_",
    "ALTER TABLE P ADD COLUMN X INT64 PRIMARY KEY": "Expected end of input",
    "ALTER TABLE P DROP COLUMN K": "Cannot drop key column",
    "ALTER TABLE P ALTER COLUMN K STRING(11) NOT NULL": "parent key column",
    "ALTER TABLE C ALTER COLUMN Id UUID NOT NULL": "Cannot change key column",
    "ALTER TABLE P ALTER COLUMN Note INT64": "Cannot change type",
    "ALTER TABLE C ALTER COLUMN Twice INT64": "from a generated column",
    "ALTER TABLE C ALTER COLUMN Twice INT64 AS (N) STORED": "Cannot change the expression",
    "ALTER TABLE P SET ON DELETE CASCADE": "does not have an INTERLEAVE",
    "ALTER TABLE P DROP ROW DELETION POLICY": "has no row deletion policy",
    "ALTER TABLE P ADD ROW DELETION POLICY (OLDER_THAN(Note, INTERVAL 1 DAY))": "TIMESTAMP",
    "ALTER TABLE P ADD ROW DELETION POLICY (OLDER_THAN(Seen, INTERVAL 1 HOUR))": "keyword DAY",
    "ALTER TABLE C RENAME TO audit.C": "another schema",
    "CREATE INDEX I ON P ()": "does not specify any key columns",
    "CREATE INDEX I ON P (Nope)": "does not exist",
    "CREATE INDEX I ON P (Note, note)": "more than once",
    "CREATE INDEX I ON P (Note) STORING (Note)": "already has",
    "CREATE INDEX I ON P (Note) WHERE Code IS NOT NULL": "neither one of its keys",
    "CREATE INDEX primary_key ON P (Note)": "reserved name",
    f"{SEQUENCE} START COUNTER WITH 0": "must be positive",
    f"{SEQUENCE} SKIP RANGE 9, 1": "Invalid skip range",
    f"{SEQUENCE} OPTIONS (skip_range_min = 1)": "set together",
    "CREATE SEQUENCE S OPTIONS (sequence_kind = 'counting')": "Unsupported sequence kind",
    "CREATE VIEW V AS SELECT 1 AS a": "Expected keyword SQL",
    VIEW.format("V", "SELECT P.Nope FROM P"): "Error parsing the definition of view `V`",
    "ALTER DATABASE other SET OPTIONS (optimizer_version = 1)": "but this is db",
    OPTION.format("version_retention_period = 3"): "Expected a string",
    **{
        OPTION.format(f"version_retention_period = '{period}'"): "from 1s to 7d"
        for period in ("0s", "604801s", "1.5h", "-1h", "1w", "")
    },
}
PRECONDITIONS = {
    **{
        f"CREATE TABLE {name} () PRIMARY KEY ()": "Duplicate name in schema"
        for name in ("p", "Parents", "ByNext", "Positive", "Ids", "Notes", "audit", "AUDIT.log")
    },
    TABLE.format("K INT64, k BOOL"): "Duplicate column",
    TABLE.format("X INT64"): "nonexistent key column K",
    TABLE.format("K DATE OPTIONS (allow_commit_timestamp=true)"): "not a TIMESTAMP",
    TABLE.format("K INT64, A INT64 AS (B), B INT64 AS (A)"): "depends on itself",
    TABLE.format("K INT64, G TIMESTAMP AS (CURRENT_TIMESTAMP()) STORED"): "non-deterministic",
    TABLE.format(f"K {STAMPED}, G TIMESTAMP AS (K) STORED"): "commit timestamp column",
    TABLE.format("K TIMESTAMP, CHECK (K < CURRENT_TIMESTAMP())"): "non-deterministic",
    TABLE.format("K TIMESTAMP DEFAULT (PENDING_COMMIT_TIMESTAMP())"): "allow_commit_timestamp",
    TABLE.format("K INT64, FOREIGN KEY (K) REFERENCES P (K)"): "column types are different",
    TABLE.format("K INT64, FOREIGN KEY (K) REFERENCES P (Code, K)"): "number of columns",
    TABLE.format("K TIMESTAMP, FOREIGN KEY (K) REFERENCES P (Seen)"): "commit timestamp",
    TABLE.format("K INT64, FOREIGN KEY (K) REFERENCES C (N)"): "row deletion policy",
    CHILD.format("STRING(10) NOT NULL", "K"): "parent key column K",
    CHILD.format("STRING(11) NOT NULL", "K DESC"): "parent key column K",
    CHILD.format("STRING(10) NOT NULL", ""): "parent key column K",
    "ALTER TABLE P ADD COLUMN note BOOL": "Duplicate column",
    "ALTER TABLE P DROP COLUMN Labels": "used by index ByColour",
    "ALTER TABLE P DROP COLUMN Code": "used by foreign key ToCode",
    "ALTER TABLE C DROP COLUMN N": "used by check constraint Positive",
    "ALTER TABLE C DROP COLUMN Twice": "used by generated column Next",
    "ALTER TABLE C DROP COLUMN Made": "row deletion policy",
    "ALTER TABLE P DROP COLUMN Note": "dependent view `Notes`",
    "ALTER TABLE P ALTER COLUMN Note BYTES(80)": "dependent view `Notes`",
    "ALTER TABLE audit.Log ALTER COLUMN Text STRING(MAX) NOT NULL": "affects index audit.ByText",
    "ALTER TABLE Loose SET INTERLEAVE IN PARENT P ON DELETE CASCADE": "before it can cascade",
    "ALTER TABLE Loose SET INTERLEAVE IN PARENT C": "its parent cannot change",
    "ALTER TABLE P ADD SYNONYM Other": "already has the synonym",
    "RENAME TABLE P TO Q": "dependent view `Notes`",
    "CREATE INDEX I ON P (Labels)": "Cannot reference ARRAY",
    "CREATE INDEX I ON P (Note) STORING (K)": "is a key of table P",
    "CREATE INDEX I ON C (N), INTERLEAVE IN P": "parent key column K",
    "CREATE INDEX I ON audit.Log (Text)": "does not match the schema",
    "DROP TABLE P": "with interleaved tables: C",
    "DROP TABLE C": "with indices: ByNext",
    "DROP INDEX audit.ByText; DROP TABLE audit.Log": "reference it: Ahead",
    "DROP VIEW Notes": "dependent view `Few`",
    "DROP SEQUENCE Ids": "dependent column: P.Code",
    "DROP SCHEMA audit": "holds: audit.Log",
    "DROP PROTO BUNDLE": "P.Colour has it",
    VIEW.format("Notes", "SELECT Few.Note FROM Few"): "depend on itself",
    VIEW.format("Notes", "SELECT 1 AS Other"): "dependent view `Few`",
}
MISSING = {
    **{f"DROP {kind} Nope": "not found: Nope" for kind in ("TABLE", "INDEX", "VIEW", "SEQUENCE")},
    "DROP TABLE Parents": "Table not found",
    "CREATE TABLE nope.T () PRIMARY KEY ()": "Schema not found: nope",
    "CREATE INDEX I ON Nope (K)": "Table not found: Nope",
    CHILD.format("INT64", "K") + "x": "Table not found: Px",
    TABLE.format("K INT64, M shop.Spare"): "Type not found: shop.Spare",
    "ALTER TABLE P DROP COLUMN Nope": "Column not found in table P",
    "ALTER TABLE P DROP CONSTRAINT Positive": "is not a constraint in P",
    "ALTER INDEX ByNext DROP STORED COLUMN N": "does not have stored column N",
    "ALTER PROTO BUNDLE INSERT (shop.Nope)": "not in proto_descriptors",
}
UNSUPPORTED = {
    "ALTER TABLE P ADD COLUMN X BOOL NOT NULL": "Cannot add NOT NULL column P.X",
    "CREATE CHANGE STREAM S FOR ALL": "CREATE CHANGE STREAM",
    "CREATE SEARCH INDEX I ON P (T)": "CREATE SEARCH INDEX",
    "CREATE VECTOR INDEX I ON P (T)": "CREATE VECTOR INDEX",
    "CREATE OR REPLACE PROPERTY GRAPH G": "PROPERTY GRAPH",
    "DROP MODEL M": "DROP MODEL",
    "CREATE ROLE R": "CREATE ROLE",
    "GRANT SELECT ON TABLE P TO ROLE R": "GRANT",
    TABLE.format("K INT64, T TOKENLIST"): "TOKENLIST",
    TABLE.format("K INT64") + ", OPTIONS (locality_group = 'a')": "OPTIONS on a table",
    OPTION.format("default_leader = 'a'"): "default_leader",
}
REFUSALS = {
    script: (error, message)
    for error, scripts in (
        (InvalidArgument, INVALID),
        (FailedPrecondition, PRECONDITIONS),
        (NotFound, MISSING),
        (Unimplemented, UNSUPPORTED),
        (AlreadyExists, {"CREATE PROTO BUNDLE (shop.Spare)": "already exists"}),
    )
    for script, message in scripts.items()
}


@pytest.mark.parametrize("script", REFUSALS)
def test_refusals(script):
    error, message = REFUSALS[script]
    with pytest.raises(error, match=message):
        after(script)


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("CHECK (T.K > 0)", "RENAME TABLE T TO U"),
        ("G INT64 AS (T.K) STORED", "ALTER TABLE T RENAME TO U"),
        ("G INT64 AS (T.K)", "ALTER TABLE T ADD COLUMN T INT64"),
        (
            "CHECK (CAST(CAST(K AS STRING) AS `shop.Order`) IS NULL)",
            "ALTER PROTO BUNDLE DELETE (shop.Order)",
        ),
    ],
)
def test_a_change_cannot_take_away_a_name_that_a_table_s_expression_uses(part, change):
    schema = after(TABLE.format(f"K INT64, {part}"))
    with pytest.raises(FailedPrecondition, match="would break the expression"):
        applied(schema, change)


def test_a_statement_cut_short_anywhere_is_refused_or_applied_but_never_crashes():
    schema, refused = Schema.empty(), 0
    for statement in PRINTED:
        for length in range(0, len(statement), 3):
            try:
                applied(schema, statement[:length])
            except TruespanError:
                refused += 1
        schema = applied(schema, statement)
    assert refused > 400


def test_a_bundle_keeps_the_descriptors_of_types_that_a_later_request_leaves_out():
    other = descriptors("Part", file="depot.proto")
    schema = apply_ddl(SCHEMA, "ALTER PROTO BUNDLE INSERT (depot.Part)", "db", other)
    assert [each.name for each in schema.proto_types][:2] == ["depot.Part", "shop.Colour"]
    for bad in (b"", b"\xff"):
        with pytest.raises(InvalidArgument, match="proto_descriptors"):
            apply_ddl(Schema.empty(), "CREATE PROTO BUNDLE (shop.Label)", "db", bad)


def test_database_names():
    assert parse_create_database("create database `my-db_1`") == "my-db_1"
    for name in ("Upper", "x", "`dash-`", "a" * 31):
        with pytest.raises(InvalidArgument, match="Invalid database name"):
            parse_create_database(f"CREATE DATABASE {name}")


def test_retention_takes_each_unit_and_null_restores_the_default():
    retain = OPTION.format("version_retention_period = {}").format
    periods = ("'1s'", "'90m'", "'168h'", "'7d'")
    assert [after(retain(each)).retention_s for each in periods] == [1, 5_400, 604_800, 604_800]
    assert applied(after(retain("'2d'")), retain("NULL")) == SCHEMA
