"""Schema statements."""

from dataclasses import dataclass

from truespan.schema.types import Type


@dataclass(frozen=True, slots=True)
class ColumnDefinition:
    name: str
    type: Type
    max_length: int | None
    not_null: bool
    allow_commit_timestamp: bool


@dataclass(frozen=True, slots=True)
class CreateTable:
    name: str
    if_not_exists: bool
    columns: tuple[ColumnDefinition, ...]
    key: tuple[tuple[str, bool], ...]
    """Each column's name, and whether it descends."""
    parent: str | None
    cascade: bool


@dataclass(frozen=True, slots=True)
class DropTable:
    name: str
    if_exists: bool


@dataclass(frozen=True, slots=True)
class AlterDatabase:
    name: str
    retention_period: str | None


SchemaStatement = CreateTable | DropTable | AlterDatabase
