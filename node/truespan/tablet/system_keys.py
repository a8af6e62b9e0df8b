"""The root group's own rows, whose keys start with 0x00, and how long their old versions stay."""

from truespan.runtime.clock import SECOND_NS
from truespan.storage.spans import subtract, with_prefix

ROOT_GROUP = 0

DATABASES = b"\x00database/"
LAST_DATABASE_ID = b"\x00last-database-id"
RECORDS = b"\x00record/"
ROSTERS = b"\x00roster/"

MAX_RETENTION_NS = 7 * 86_400 * SECOND_NS

_DATABASES = (with_prefix(DATABASES),)
_THE_REST = tuple(subtract([with_prefix(b"\x00")], _DATABASES))

# A read in the past needs the schema of its time. Everything else is read only in the present.
SYSTEM_RETENTION = (
    (0, _DATABASES, MAX_RETENTION_NS + 3_600 * SECOND_NS),
    (0, _THE_REST, 3_600 * SECOND_NS),
)
