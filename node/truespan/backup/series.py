"""Backups side by side in one location, each in a folder that is named for its timestamp."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime

from msgspec.structs import replace

from truespan.backup.location import Location
from truespan.backup.manifest import (
    MANIFEST,
    STARTED,
    Source,
    read_manifest,
    read_sealed,
    remove_backup,
)
from truespan.errors import AlreadyExists, FailedPrecondition, NotFound
from truespan.runtime.clock import SECOND_NS

_NAME = re.compile(r"[0-9]{8}T[0-9]{6}\.[0-9]{6}Z")
_GRACE_NS = 3600 * SECOND_NS
"""For a backup that has read all that it needs, and is checking its files."""


def place_in_series(series: Location, timestamp_ns: int) -> Location:
    if series.sizes().keys() & {STARTED, MANIFEST}:
        raise AlreadyExists(f"{series} is one backup, and cannot hold a series of them")
    seconds, nanos = divmod(timestamp_ns, SECOND_NS)
    moment = datetime.fromtimestamp(seconds, UTC)
    return series.child(f"{moment:%Y%m%dT%H%M%S}.{nanos // 1000:06}Z")


def latest(series: Location) -> Location:
    """The newest that finished. If that is damaged, nobody is handed an older one in silence."""
    if series.sizes().keys() & {STARTED, MANIFEST}:
        return series  # It is one backup.
    finished = [each for each in _newest_first(series) if MANIFEST in each.sizes()]
    if not finished:
        raise NotFound(f"there is no finished backup in {series}")
    databases = set()
    for backup in finished:
        if source := _source(backup):
            databases.add(source.database)
    if len(databases) > 1:
        raise FailedPrecondition(
            f"{series} holds backups of {' and '.join(sorted(databases))}; name one backup"
        )
    return finished[0]


def prune(series: Location, made: Source, keep: int, retention_ns: int) -> list[Location]:
    """Removes backups older than `made`, which has just been verified, until `keep` are left.

    Only those of the very same database count or go: one that was dropped and created again, empty,
    must not push out the backups of its predecessor.
    """
    assert keep >= 1
    kept, removed = 1, []
    for backup in _newest_first(series):
        source = _source(backup)
        if source is None or replace(source, timestamp_ns=made.timestamp_ns) != made:
            continue
        if source.timestamp_ns >= made.timestamp_ns:
            continue
        if MANIFEST not in backup.sizes():
            # It may be running still, unless what it has to read is gone.
            is_spare = source.timestamp_ns < made.timestamp_ns - retention_ns - _GRACE_NS
        else:
            is_spare = kept >= keep
            kept += not is_spare and _is_complete(backup)
        if is_spare:
            remove_backup(backup)
            removed.append(backup)
    return removed


def _newest_first(series: Location) -> Iterator[Location]:
    folders = (name for name, size in series.sizes().items() if size is None)
    return map(series.child, sorted(filter(_NAME.fullmatch, folders), reverse=True))


def _source(backup: Location) -> Source | None:
    try:
        return read_sealed(backup, STARTED, Source)
    except (FileNotFoundError, FailedPrecondition):
        return None


def _is_complete(backup: Location) -> bool:
    try:
        read_manifest(backup)
    except (FailedPrecondition, NotFound):
        return False
    return True
