"""`truespan backup` and `truespan restore`: progress on stderr, and the outcome on stdout."""

import contextlib
import json
import re
from collections.abc import Sequence
from pathlib import Path

from truespan.backup.location import Location, open_location
from truespan.backup.manifest import Manifest
from truespan.backup.parts import Progress
from truespan.backup.restore import restore_backup
from truespan.backup.series import latest, place_in_series, prune
from truespan.backup.take import describe, take_backup
from truespan.cli.progress import reporting
from truespan.client.connection import Connection, database_path
from truespan.errors import InvalidArgument
from truespan.schema.values import SECOND_NS, format_timestamp, parse_timestamp

_AGO = re.compile(r"([0-9]{1,9})([smhd])(?: ago)?")
_UNITS_S = {"s": 1, "m": 60, "h": 3600, "d": 86_400}
_ZONED = re.compile(r".*:[0-9.]+ ?([Zz]|[+-][0-9:]{2,5})")


def run_backup(
    endpoints: Sequence[str],
    database: str,
    where: str,
    at: str | None,
    is_series: bool,
    keep: int | None,
    result_file: Path | None,
) -> None:
    name, given = checked_path(database), open_location(where)
    with Connection(endpoints) as connection, _running(result_file) as progress:
        description = describe(connection, name, _timestamp(at, connection, name))
        location = place_in_series(given, description.timestamp_ns) if is_series or keep else given
        manifest = take_backup(connection, name, description, location, progress)
    print(f"backed up {database} to {location}: {_summary(manifest)}", flush=True)
    _record(result_file, location, manifest)
    if keep:
        for removed in prune(given, manifest.source, keep, description.retention_ns):
            print(f"removed {removed}")


def run_restore(
    endpoints: Sequence[str],
    where: str,
    database: str,
    is_series: bool,
    request_id: str | None,
    result_file: Path | None,
) -> None:
    name, given = checked_path(database), open_location(where)
    with Connection(endpoints) as connection, _running(result_file) as progress:
        location = latest(given) if is_series else given
        manifest = restore_backup(connection, location, name, progress, request_id)
    print(f"restored {database} from {location}: {_summary(manifest)}")
    _record(result_file, location, manifest)


def checked_path(database: str) -> str:
    if not database.isascii():
        raise InvalidArgument(f"{database!r} is not the name of a database")
    return database_path(database)


def _timestamp(at: str | None, connection: Connection, database: str) -> int | None:
    if at is None:
        return None
    if ago := _AGO.fullmatch(at):
        now_ns = describe(connection, database, None).timestamp_ns  # The universe's, not ours.
        return now_ns - int(ago[1]) * _UNITS_S[ago[2]] * SECOND_NS
    with contextlib.suppress(ValueError):
        if _ZONED.fullmatch(at):
            return parse_timestamp(at)
    raise InvalidArgument(
        f"--at {at!r} is neither a time with its zone, such as 2026-01-31T09:30:00Z, nor an age, "
        "such as 10m"
    )


def _summary(manifest: Manifest) -> str:
    return (
        f"{manifest.rows:,} rows of {len(manifest.blueprint.tables):,} tables, "
        f"{manifest.size_bytes:,} bytes, as of {format_timestamp(manifest.source.timestamp_ns)}"
    )


def _record(result_file: Path | None, location: Location, manifest: Manifest) -> None:
    if result_file:
        result = {
            "location": str(location),
            "timestamp": format_timestamp(manifest.source.timestamp_ns),
            "rows": manifest.rows,
            "sizeBytes": manifest.size_bytes,
        }
        result_file.write_text(json.dumps(result) + "\n")


def _running(result_file: Path | None) -> contextlib.AbstractContextManager[Progress]:
    if result_file:
        result_file.write_text("")  # If it cannot be written, fail before the work and not after.
    return reporting()
