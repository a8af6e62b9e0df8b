"""Schema statements. Expressions and queries stay text, which is how a schema stores them."""

from dataclasses import dataclass

from truespan.schema.types import Type

Options = dict[str, str | int | bool | None]
KeyColumns = tuple[tuple[str, bool], ...]
"""Each column's name, and whether it descends."""


@dataclass(frozen=True, slots=True)
class ColumnDefinition:
    name: str
    type: Type
    """Any type from the proto bundle is a PROTO here."""
    max_length: int | None
    not_null: bool
    default: str | None
    on_update: str | None
    generated: str | None
    stored: bool
    identity: Options | None
    """As the options of a sequence."""
    hidden: bool
    options: Options


@dataclass(frozen=True, slots=True)
class ForeignKeyDefinition:
    name: str | None
    columns: tuple[str, ...]
    referenced_table: str
    referenced_columns: tuple[str, ...]
    cascade: bool
    enforced: bool


@dataclass(frozen=True, slots=True)
class CheckDefinition:
    name: str | None
    expression: str


@dataclass(frozen=True, slots=True)
class Interleave:
    parent: str
    needs_parent: bool
    cascade: bool


@dataclass(frozen=True, slots=True)
class OlderThan:
    column: str
    days: int


@dataclass(frozen=True, slots=True)
class CreateTable:
    name: str
    if_not_exists: bool
    columns: tuple[ColumnDefinition, ...]
    key: KeyColumns
    constraints: tuple[ForeignKeyDefinition | CheckDefinition, ...]
    synonym: str | None
    interleave: Interleave | None
    deletion_policy: OlderThan | None


@dataclass(frozen=True, slots=True)
class AddColumn:
    column: ColumnDefinition
    if_not_exists: bool


@dataclass(frozen=True, slots=True)
class DropColumn:
    name: str


@dataclass(frozen=True, slots=True)
class SetColumnOptions:
    name: str
    options: Options


@dataclass(frozen=True, slots=True)
class SetDefault:
    name: str
    expression: str | None


@dataclass(frozen=True, slots=True)
class SetOnUpdate:
    name: str
    expression: str | None


@dataclass(frozen=True, slots=True)
class AlterIdentity:
    name: str
    options: Options


ColumnAlteration = ColumnDefinition | SetColumnOptions | SetDefault | SetOnUpdate | AlterIdentity


@dataclass(frozen=True, slots=True)
class DropConstraint:
    name: str


@dataclass(frozen=True, slots=True)
class SetOnDelete:
    cascade: bool


@dataclass(frozen=True, slots=True)
class SetDeletionPolicy:
    policy: OlderThan | None
    is_first: bool
    """ADD, rather than REPLACE or DROP."""


@dataclass(frozen=True, slots=True)
class RenameTo:
    name: str
    synonym: str | None


@dataclass(frozen=True, slots=True)
class AddSynonym:
    name: str


@dataclass(frozen=True, slots=True)
class DropSynonym:
    name: str


TableAlteration = (
    AddColumn
    | DropColumn
    | ColumnAlteration
    | ForeignKeyDefinition
    | CheckDefinition
    | DropConstraint
    | SetOnDelete
    | Interleave
    | SetDeletionPolicy
    | RenameTo
    | AddSynonym
    | DropSynonym
)


@dataclass(frozen=True, slots=True)
class AlterTable:
    name: str
    alteration: TableAlteration


@dataclass(frozen=True, slots=True)
class RenameTables:
    renames: tuple[tuple[str, str], ...]


@dataclass(frozen=True, slots=True)
class CreateIndex:
    name: str
    if_not_exists: bool
    table: str
    key: KeyColumns
    unique: bool
    null_filtered: bool
    storing: tuple[str, ...]
    where_not_null: tuple[str, ...]
    parent: str | None


@dataclass(frozen=True, slots=True)
class AlterIndex:
    name: str
    column: str
    stores: bool


@dataclass(frozen=True, slots=True)
class CreateView:
    name: str
    or_replace: bool
    security: str
    query: str


@dataclass(frozen=True, slots=True)
class CreateSequence:
    name: str
    if_not_exists: bool
    options: Options


@dataclass(frozen=True, slots=True)
class AlterSequence:
    name: str
    if_exists: bool
    options: Options


@dataclass(frozen=True, slots=True)
class CreateSchema:
    name: str
    if_not_exists: bool


@dataclass(frozen=True, slots=True)
class CreateProtoBundle:
    types: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class AlterProtoBundle:
    inserted: tuple[str, ...]
    updated: tuple[str, ...]
    deleted: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class DropProtoBundle:
    pass


@dataclass(frozen=True, slots=True)
class DropObject:
    kind: str
    """TABLE, INDEX, VIEW, SEQUENCE or SCHEMA."""
    name: str
    if_exists: bool


@dataclass(frozen=True, slots=True)
class AlterDatabase:
    name: str
    options: Options


SchemaStatement = (
    CreateTable
    | AlterTable
    | RenameTables
    | CreateIndex
    | AlterIndex
    | CreateView
    | CreateSequence
    | AlterSequence
    | CreateSchema
    | CreateProtoBundle
    | AlterProtoBundle
    | DropProtoBundle
    | DropObject
    | AlterDatabase
)
