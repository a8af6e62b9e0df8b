"""A database as the catalog describes it."""

import functools
from collections.abc import Iterator, Sequence
from typing import Protocol, Self

import msgspec

from truespan.errors import FailedPrecondition
from truespan.placement.location import LocationMap
from truespan.storage.spans import Span, with_prefix
from truespan.tablet.protocol import Guard
from truespan.tablet.system_keys import ROOT_GROUP
from truespan.tablet.writes import Charter

RESTORING = ".restoring-"
"""In the name of a database that a restore is filling. CREATE DATABASE allows no such name."""


@functools.lru_cache(maxsize=1 << 14)
def _table_span(database_id: int, table_id: int) -> Span:
    """Each change of a schema or of its placement asks for those of all its tables."""
    return with_prefix(b"\x01" + database_id.to_bytes(4) + table_id.to_bytes(4))


class Move(msgspec.Struct, frozen=True):
    id: int
    span: Span
    source: int
    target: int


class Wish(msgspec.Struct, frozen=True):
    """What a user has asked for: a span in some group or, with no group, a split at its start."""

    span: Span
    group: int | None = None


class Database(msgspec.Struct, frozen=True):
    """Its keys are 0x01, its id, a root table's id, and then whatever the schema layer puts."""

    name: str
    id: int
    version: int
    """Counts changes of the schema."""
    schema: bytes
    epoch: int
    """Counts changes of the schema or the location map. Groups refuse requests of an older one."""
    location: LocationMap
    created_ns: int = 0
    schema_ns: int = 0
    retention_ns: int = 0
    tables: tuple[int, ...] = ()
    dropped: dict[int, int] = {}
    """Root tables that can still be read in the past, each with about when it was dropped."""
    arrivals: dict[int, int] = {}
    """Every group that has ever held its keys, with the epoch in which it last took any on."""
    move: Move | None = None
    littered: tuple[int, ...] = ()
    """Targets of abandoned moves, which have yet to be told. They may be down."""
    wishes: tuple[Wish, ...] = ()
    pins: dict[bytes, int] = {}
    """Boundaries that no merge may remove before the given time."""
    is_protected: bool = False
    """Against being dropped."""

    @classmethod
    def system(cls) -> Self:
        """The root group's own rows."""
        return cls("", 0, 0, b"", 0, LocationMap.all_in(ROOT_GROUP))

    @classmethod
    def with_prefixes_of(cls, id: int) -> Self:
        """For what is cached by id, and needs only to know where its tables' keys begin."""
        return msgspec.structs.replace(cls.system(), id=id)

    def check_droppable(self) -> None:
        if self.is_protected:
            raise FailedPrecondition(
                f"Database {self.name} has drop protection: turn off enable_drop_protection with "
                "UpdateDatabase first"
            )

    def table_prefix(self, table_id: int) -> bytes:
        return _table_span(self.id, table_id)[0]

    def table_id_of(self, key: bytes) -> int:
        return int.from_bytes(key[5:9])

    def table_span(self, table_id: int) -> Span:
        return _table_span(self.id, table_id)

    @property
    def span(self) -> Span:
        return with_prefix(b"\x01" + self.id.to_bytes(4))

    def guard(self, group: int) -> Guard | None:
        return Guard(self.id, self.epoch, self.arrivals.get(group, 0)) if self.id else None

    @property
    def groups(self) -> list[int]:
        """The root group is always one: a transaction that touches no table commits there."""
        return sorted(set(self.location.groups))

    def ranges(self) -> Iterator[tuple[int, Span]]:
        """Each stretch of one root table in one group, in key order."""
        for table_id in sorted({*self.tables, *self.dropped}):
            yield from self.location.cut(self.table_span(table_id))

    def charters(self, groups: Sequence[int]) -> dict[int, Charter]:
        owned: dict[int, list[Span]] = {group: [] for group in groups}
        for group, span in self.ranges():
            owned.get(group, []).append(span)
        charters = {
            group: Charter(self.id, self.epoch, tuple(spans), self.retention_ns)
            for group, spans in owned.items()
        }
        if (move := self.move) and move.target in charters:
            charter = charters[move.target]
            charters[move.target] = msgspec.structs.replace(
                charter, arriving=move.span, move=move.id
            )
        return charters


class Schemas(Protocol):
    """The little that placement needs to know of what is inside `Database.schema`."""

    def retention_ns(self, schema: bytes) -> int: ...

    def directory_of(self, database: Database, key: bytes) -> bytes | None:
        """The first key of the directory that holds a stored row, unless its table is gone."""

    def span_of(
        self, database: Database, table: str, start: Sequence[str], end: Sequence[str]
    ) -> Span:
        """A root table's directories from `start` up to `end`. An empty bound is open."""

    def index_spans(self, database: Database, table: str) -> list[Span]:
        """Wherever else values from a root table's directories are kept."""
