"""A database as the catalog describes it."""

from typing import Self

import msgspec

from truespan.placement.location import LocationMap
from truespan.placement.roster import ROOT_GROUP
from truespan.tablet.protocol import Guard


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

    @classmethod
    def system(cls) -> Self:
        """The root group's own rows, whose keys start with 0x00."""
        return cls("", 0, 0, b"", 0, LocationMap.all_in(ROOT_GROUP))

    def table_prefix(self, table_id: int) -> bytes:
        return b"\x01" + self.id.to_bytes(4) + table_id.to_bytes(4)

    @property
    def guard(self) -> Guard | None:
        """Each of the database's groups has its own row at this key."""
        return Guard(b"\x00epoch/" + self.id.to_bytes(4), self.epoch) if self.id else None

    @property
    def groups(self) -> list[int]:
        """The root group is always one: it holds the keys that no table has."""
        return sorted(set(self.location.groups))
