"""INFORMATION_SCHEMA: tables whose rows are worked out from the schema."""

from collections.abc import Iterator

from truespan.schema.model import Schema, Table
from truespan.schema.types import Value
from truespan.sql.information_schema import constraints, objects
from truespan.sql.information_schema.definitions import TABLES

_SOURCES = objects.SOURCES | constraints.SOURCES


def find_table(name: str) -> Table | None:
    return TABLES.get(name.upper())


def rows(schema: Schema, table: Table) -> Iterator[tuple[Value, ...]]:
    """Catalogs are the empty string. Any other column that a source leaves out is NULL."""
    if (source := _SOURCES.get(table.name.partition(".")[2])) is None:
        return  # It describes a feature that no database here can use.
    names = [column.name.lower() for column in table.columns]
    catalogs = {name: "" for name in names if "catalog" in name}
    for row in source(schema):
        yield tuple(map((catalogs | row).get, names))
