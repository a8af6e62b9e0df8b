"""A batch of schema statements, with how far it has got."""

from collections.abc import Callable, Mapping

import msgspec
from msgspec.structs import replace

from truespan import errors
from truespan.errors import TruespanError, check_format
from truespan.placement.database import Database
from truespan.schema.model import Schema
from truespan.schema.recent import encode_schema
from truespan.sql.ddl import apply_ddl_gently
from truespan.sql.online.stages import stages_between
from truespan.transaction.records import Overtaken, RecordStore

_FORMAT = 1
_PREFIX = "schema-change/"
_ERRORS = {
    error.status: error
    for error in (
        errors.InvalidArgument,
        errors.NotFound,
        errors.AlreadyExists,
        errors.FailedPrecondition,
        errors.OutOfRange,
        errors.Unimplemented,
    )
}


class Failure(msgspec.Struct, frozen=True):
    status: str
    message: str

    def error(self) -> TruespanError:
        return _ERRORS.get(self.status, errors.Internal)(self.message)


CANCELLED = Failure("CANCELLED", "The schema change was cancelled.")


class Job(msgspec.Struct, frozen=True, omit_defaults=True):
    name: str
    """It starts with the name of the database."""
    database: str
    statements: tuple[str, ...]
    descriptors: bytes = b""
    migrations_before: int | None = None
    """If the statements are to join the schema's `migrations`, how many come before them."""
    database_id: int = 0
    submitted_ns: int = 0
    alive_ns: int = 0
    """When the server that runs it last said so."""
    done: int = 0
    committed_ns: tuple[int, ...] = ()
    """For each statement that is done. The last can be missing for a moment."""
    cursor: bytes = b""
    """Rows before this key have been visited in the present stage."""
    rows_visited: int = 0
    rows_expected: int | None = None
    percent: int = 0
    """Of the statement that is under way."""
    is_cancelled: bool = False
    failure: Failure | None = None

    @property
    def key(self) -> str:
        return _PREFIX + self.name

    @property
    def is_finished(self) -> bool:
        return len(self.committed_ns) == len(self.statements) or self.failure is not None

    def encode(self) -> bytes:
        return msgspec.msgpack.encode((_FORMAT, self))

    def stamped(self, schema_ns: int) -> "Job":
        missing = self.done - len(self.committed_ns)
        return replace(self, committed_ns=(*self.committed_ns, *[schema_ns] * missing))

    async def apply(self, schema: Schema, number: int) -> Schema:
        statement = self.statements[number]
        database = self.database.rpartition("/")[2]
        schema = await apply_ddl_gently(schema, statement, database, self.descriptors)
        if self.migrations_before is None:
            return schema
        if len(schema.migrations) != self.migrations_before + number:
            raise errors.FailedPrecondition("Another migration has overtaken this one.")
        return replace(schema, migrations=(*schema.migrations, statement))

    async def next_version(self, live: Schema) -> tuple[Schema, int]:
        """As many more statements as succeed with no visit to any row, and the new `done`."""
        schema = live
        for number in range(self.done, len(self.statements)):
            try:
                altered = await self.apply(schema, number)
            except TruespanError:
                return schema, number
            # The net change is not enough: a check that is dropped and added again looks the same,
            # though the columns under it may have changed in between.
            alone = (stage.table_id for stage in stages_between(schema, altered))
            if stages_between(live, altered) or any(id_ in live.tables_by_id for id_ in alone):
                return schema, number
            schema = altered
        return schema, len(self.statements)


Announce = Callable[[Job], Mapping[str, bytes]]
"""Other records that describe a job, to be written with it."""


async def list_jobs(store: RecordStore, prefix: str = "") -> list[Job]:
    """Oldest first, which is the order in which those of one database run."""
    records = await store.under(_PREFIX + prefix)
    return sorted(map(_decode, records.values()), key=lambda job: (job.submitted_ns, job.name))


def replacing(
    base: Database, schema: Schema
) -> Callable[[Database], tuple[bytes, tuple[int, ...]]]:
    """The new schema is worked out before any lock is taken, so it may have been overtaken."""

    def change(current: Database) -> tuple[bytes, tuple[int, ...]]:
        if (current.id, current.version) != (base.id, base.version):
            raise Overtaken
        return encode_schema(schema), schema.root_table_ids

    return change


def _decode(record: bytes) -> Job:
    version, body = msgspec.msgpack.decode(record, type=tuple[int, msgspec.Raw])
    check_format("A schema change", version, _FORMAT)
    return msgspec.msgpack.decode(body, type=Job)
