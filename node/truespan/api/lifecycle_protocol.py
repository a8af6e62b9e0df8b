"""The calls of `truespan.v1.Databases`, which do what Spanner's API cannot do atomically.

Each request and reply is JSON inside a `google.protobuf.BytesValue`. Every call is safe to repeat.
"""

from typing import Annotated

import msgspec

from truespan.placement.database import RESTORING

SERVICE = "truespan.v1.Databases"


class Plain(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A field that the reader does not know might matter, so it is refused."""


class TableShape(Plain, frozen=True):
    name: str
    columns: tuple[str, ...]
    """Those that a backup holds."""
    key: tuple[str, ...]
    not_null: tuple[str, ...]
    generated: tuple[str, ...] = ()
    """Key columns that are read, to know where a read has got to, but cannot be inserted."""
    sources: tuple[str, ...] = ()
    """Those that other columns are generated from."""
    extra_mutations: int = 0
    """What writing a row costs besides its `columns`, in index entries and generated values."""


class Counters(Plain, frozen=True):
    """For each sequence that has been used, a counter above all that it has used."""

    sequences: dict[str, int] = {}
    identities: dict[str, int] = {}
    """By `table.column`."""


class Blueprint(Plain, frozen=True):
    """How to build a database again, in terms that outlive the way its schema is stored."""

    ddl_before_rows: tuple[str, ...]
    tables: tuple[TableShape, ...]
    """In an order in which they can be filled."""
    ddl_after_rows: Annotated[tuple[str, ...], msgspec.Meta(max_length=0)] = ()
    """A server works out for itself what of the schema has to wait for the rows."""
    migrations: tuple[str, ...] = ()
    proto_descriptors: bytes = b""
    counters: Counters = Counters()


class Describe(Plain, frozen=True):
    database: str
    timestamp_ns: int | None = None
    """By default, the present."""


class Description(Plain, frozen=True):
    timestamp_ns: int
    created_ns: int
    """With its name, this tells the database from any other."""
    retention_ns: int
    blueprint: Blueprint


class Restore(Plain, frozen=True):
    """The request of both BeginRestore and FinishRestore."""

    database: str
    request_id: Annotated[str, msgspec.Meta(min_length=1, max_length=128)]
    """If the database was restored under this id, the restore is done."""
    attempt: Annotated[str, msgspec.Meta(pattern=r"\A[0-9a-f]{8,32}\Z")]
    blueprint: Blueprint

    @property
    def staging(self) -> str:
        return f"{self.database}{RESTORING}{self.attempt}"


class Restoring(Plain, frozen=True):
    is_done: bool


class Migrate(Plain, frozen=True):
    database: str
    statements: tuple[str, ...]
    """All of them, from the first. Those beyond the database's record are applied, as one."""
    create: bool


class Migrated(Plain, frozen=True):
    created_ns: int
    applied: int
    """How many statements the database has on record."""
    problem: str = ""
    """Why the rest were not applied."""
    is_edited: bool = False
    """Whether the problem is that the statements contradict the record."""


class Drop(Plain, frozen=True):
    database: str
    created_ns: int
    """A database that was created at any other time is left alone."""


class Dropped(Plain, frozen=True):
    was_there: bool
