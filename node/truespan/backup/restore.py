"""Restores a backup into a new database."""

import contextlib
import functools
import secrets

import msgspec

from truespan.api.lifecycle_protocol import Restore, Restoring, TableShape
from truespan.api.messages import database_pb
from truespan.backup.location import Location
from truespan.backup.manifest import Manifest, read_manifest
from truespan.backup.parts import Progress, unpack, verify
from truespan.client.batches import BATCH_BYTES, batches, in_order, writable
from truespan.client.connection import DATABASES, Connection
from truespan.client.rows import Session
from truespan.client.streams import Row
from truespan.errors import AlreadyExists, FailedPrecondition, NotFound, TruespanError
from truespan.schema.limits import MAX_COMMIT_BYTES

_COMMITS_AT_ONCE = 3
_BATCH_VALUES = 8_000
_WIDE_ROW_BYTES = MAX_COMMIT_BYTES // 4


def restore_backup(
    connection: Connection,
    location: Location,
    database: str,
    progress: Progress,
    request_id: str | None = None,
) -> Manifest:
    manifest = read_manifest(location)
    attempt = secrets.token_hex(8)
    request = Restore(database, request_id or attempt, attempt, manifest.blueprint)
    if not _exists(connection, database):  # If it does, BeginRestore answers with no long wait.
        verify(location, manifest, progress)
    elif request_id is None:
        raise AlreadyExists(f"Database already exists: {database}. A restore never overwrites one")
    try:
        if not connection.ask("BeginRestore", request, Restoring).is_done:
            _fill(Session(connection, request.staging), location, manifest, progress)
            connection.ask("FinishRestore", request, Restoring)
    except BaseException as error:
        with contextlib.suppress(TruespanError):  # What stays is dropped by the next attempt.
            drop = database_pb.DropDatabaseRequest(database=request.staging)
            connection.call(DATABASES + "DropDatabase", drop, patience_s=0)
        if isinstance(error, NotFound) and request.staging in str(error):
            raise FailedPrecondition(
                f"{request.staging} was dropped midway, by hand or by another restore of {database}"
            ) from None
        raise
    return manifest


def _exists(connection: Connection, database: str) -> bool:
    try:
        connection.call(DATABASES + "GetDatabase", database_pb.GetDatabaseRequest(name=database))
    except NotFound:
        return False
    return True


def _fill(session: Session, location: Location, manifest: Manifest, progress: Progress) -> None:
    done, total = 0, manifest.rows
    for table in manifest.blueprint.tables:  # A parent's rows must be there before its children's.
        parts = (part for part in manifest.parts if part.table == table.name)
        rows = (row for part in parts for row in unpack(location, part, len(table.columns)))
        commits = (
            functools.partial(
                _write_wide if size > _WIDE_ROW_BYTES else _write, session, table, batch
            )
            for batch, size in batches(table, rows, _BATCH_VALUES)
        )
        for count in in_order(commits, _COMMITS_AT_ONCE):
            progress("restoring", done := done + count, total)


def _write(session: Session, table: TableShape, rows: list[Row]) -> int:
    session.write(table.name, *writable(table, table.columns, rows))
    return len(rows)


def _write_wide(session: Session, table: TableShape, rows: list[Row]) -> int:
    """Updates can grow a row beyond what one commit may hold, so updates build it again."""
    [row] = rows
    values = dict(zip(table.columns, row, strict=True))
    large = [
        name
        for name, value in values.items()
        if name not in table.key + table.sources
        and len(msgspec.json.encode(value)) > BATCH_BYTES // 32
    ]
    # Only a string or an array is ever large. It begins as something small.
    first = values | {name: _stand_in(values[name], name in table.not_null) for name in large}
    _write(session, table, [list(first.values())])
    for name in large:
        columns = (*table.key, name)
        session.write(table.name, columns, [[values[each] for each in columns]], update=True)
    return 1


def _stand_in(value: object, not_null: bool) -> object:
    # These four letters are valid as a STRING, as base64 and as JSON.
    return None if not not_null else [] if isinstance(value, list) else "null"
