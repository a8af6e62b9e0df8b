import pytest

from tests.sql.schemas import SCHEMA, applied
from truespan.schema.types import Kind
from truespan.sql import information_schema
from truespan.sql.information_schema.definitions import TABLES
from truespan.sql.online.stages import stages_between

_CLASSES = {Kind.STRING: str, Kind.INT64: int, Kind.BOOL: bool, Kind.BYTES: bytes}


def select(name, columns, schema=SCHEMA, **where):
    table = information_schema.find_table(f"information_schema.{name}")
    names = [column.name.lower() for column in table.columns]
    rows = (dict(zip(names, row, strict=True)) for row in information_schema.rows(schema, table))
    return [
        tuple(map(row.__getitem__, columns.split())) for row in rows if where.items() <= row.items()
    ]


def test_every_value_has_the_type_of_its_column():
    filled = 0
    for table in TABLES.values():
        rows = list(information_schema.rows(SCHEMA, table))
        filled += bool(rows)
        for row in rows:
            for column, value in zip(table.columns, row, strict=True):
                is_allowed_null = value is None and not column.not_null
                assert is_allowed_null or type(value) is _CLASSES[column.type.kind], column
    assert filled == 18


@pytest.mark.parametrize(
    ("name", "columns", "where", "expected"),
    [
        ("schemata", "schema_name", {}, [("",), ("INFORMATION_SCHEMA",), ("audit",)]),
        ("database_options", "option_value", {}, [("GOOGLE_STANDARD_SQL",)]),
        (
            "tables",
            "table_name table_type parent_table_name interleave_type on_delete_action",
            {"table_schema": "", "table_catalog": ""},
            [
                ("P", "BASE TABLE", None, None, None),
                ("Parents", "SYNONYM", None, None, None),
                ("C", "BASE TABLE", "P", "IN PARENT", "CASCADE"),
                ("Loose", "BASE TABLE", "P", "IN", None),
                ("Notes", "VIEW", None, None, None),
                ("Few", "VIEW", None, None, None),
            ],
        ),
        (
            "columns",
            "ordinal_position spanner_type is_nullable column_default "
            "generation_expression is_stored",
            {"table_name": "C", "spanner_type": "INT64"},
            [
                (4, "INT64", "NO", "1", None, None),
                (5, "INT64", "YES", None, "N * 2", "YES"),
                (6, "INT64", "YES", None, "Twice + 1", "NO"),
            ],
        ),
        (
            "columns",
            "column_name identity_start_with_counter identity_skip_range_max",
            {"is_identity": "YES"},
            [("Id", "3", "9")],
        ),
        ("columns", "spanner_type", {"is_hidden": True}, [("ARRAY<PROTO<shop.Label>>",)]),
        ("column_options", "column_name option_value", {}, [("Seen", "TRUE")]),
        (
            "indexes",
            "index_name is_unique parent_table_name index_state filter",
            {"table_name": "C"},
            [
                ("PRIMARY_KEY", True, "", None, None),
                ("ByNext", False, "P", "READ_WRITE", "Next IS NOT NULL"),
            ],
        ),
        ("indexes", "index_name", {"table_schema": "audit"}, [("PRIMARY_KEY",), ("ByText",)]),
        (
            "index_columns",
            "column_name ordinal_position column_ordering is_nullable",
            {"index_name": "ByColour"},
            [("Colour", 1, "DESC", "NO"), ("Code", 2, "ASC", "NO"), ("Labels", None, None, "YES")],
        ),
        (
            "referential_constraints",
            "unique_constraint_schema unique_constraint_name delete_rule",
            {"constraint_name": "Ahead"},
            [("audit", "PK_Log", "NO ACTION")],
        ),
        (
            "table_constraints",
            "constraint_type table_name",
            {"enforced": "NO"},
            [("FOREIGN KEY", "Loose")],
        ),
        (
            "constraint_column_usage",
            "table_name column_name",
            {"constraint_name": "ToCode"},
            [("P", "Code")],
        ),
        (
            "check_constraints",
            "check_clause",
            {"constraint_name": "CK_IS_NOT_NULL_C_N"},
            [("N IS NOT NULL",)],
        ),
        (
            "sequence_options",
            "name option_value",
            {"option_name": "skip_range_max"},
            [("Ids", "1000")],
        ),
        ("change_streams", "all", {}, []),
    ],
)
def test_rows(name, columns, where, expected):
    assert select(name, columns, **where) == expected


def test_a_foreign_key_leads_to_the_columns_that_it_references():
    [(unique,)] = select(
        "referential_constraints", "unique_constraint_name", constraint_name="ToCode"
    )
    assert select("key_column_usage", "table_name column_name", constraint_name=unique) == [
        ("P", "Code")
    ]


def test_what_is_being_added_shows_its_state():
    def staged(statement):
        return stages_between(SCHEMA, applied(SCHEMA, statement))[-1].schema

    building = staged("CREATE INDEX I ON P (Note)")
    assert select("indexes", "index_name", building, index_state="WRITE_ONLY") == [("I",)]
    filling = staged("ALTER TABLE P ADD COLUMN X BOOL DEFAULT (TRUE)")
    assert select("columns", "column_name", filling, spanner_state="WRITE_ONLY") == [("X",)]
    checking = staged("ALTER TABLE P ADD CHECK (Code > 0)")
    found = select("check_constraints", "check_clause", checking, spanner_state="VALIDATING_DATA")
    assert found == [("Code > 0",)]
