"""Takes a backup."""

import contextlib

from truespan.api.lifecycle_protocol import Describe, Description
from truespan.backup.location import Location
from truespan.backup.manifest import (
    MANIFEST,
    STARTED,
    Manifest,
    Part,
    Source,
    checksum,
    remove_backup,
    seal,
)
from truespan.backup.parts import Progress, pack, verify
from truespan.client.connection import Connection
from truespan.client.rows import Session
from truespan.errors import AlreadyExists, FailedPrecondition, TruespanError


def describe(connection: Connection, database: str, timestamp_ns: int | None) -> Description:
    return connection.ask("Describe", Describe(database, timestamp_ns), Description)


def take_backup(
    connection: Connection,
    database: str,
    description: Description,
    location: Location,
    progress: Progress,
) -> Manifest:
    """Every part is read back before the manifest is written. A failure removes what it wrote."""
    source = Source(database, description.created_ns, description.timestamp_ns)
    _claim(location, source)
    try:
        parts = _copy_tables(Session(connection, database), description, location, progress)
        manifest = Manifest(source, description.blueprint, parts)
        verify(location, manifest, progress)
        location.write(MANIFEST, seal(manifest))
    except BaseException as error:
        with contextlib.suppress(OSError, TruespanError):
            remove_backup(location)
        if isinstance(error, FailedPrecondition) and "retention period" in str(error):
            raise FailedPrecondition(
                f"the backup outlasted the database's retention, so none was made: {error}"
            ) from None
        raise
    return manifest


def _claim(location: Location, source: Source) -> None:
    if not (found := location.sizes()):
        with contextlib.suppress(FileExistsError):  # Another backup got there first.
            location.write(STARTED, seal(source), exclusive=True)
            return
    if MANIFEST in found:
        what = "already holds a backup"
    elif STARTED in found or not found:
        what = "holds a backup that is still running, or that was cut short"
    else:
        what = "is not empty"
    raise AlreadyExists(f"{location} {what}. Nothing is overwritten: choose another location")


def _copy_tables(
    session: Session, description: Description, location: Location, progress: Progress
) -> tuple[Part, ...]:
    parts: list[Part] = []
    done = 0
    for table in description.blueprint.tables:
        for content, rows in pack(session.read(table, description.timestamp_ns)):
            file = f"{len(parts) + 1:06}.jsonl.gz"
            location.write(file, content)
            parts.append(Part(file, table.name, rows, len(content), checksum(content)))
            progress("copying", done := done + rows, None)
    return tuple(parts)
