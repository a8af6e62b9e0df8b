"""The two files that say what a backup is: `started.json`, written first, and `manifest.json`."""

import hashlib
import re
from typing import Annotated, TypeVar

import msgspec

from truespan.api.lifecycle_protocol import Blueprint, Plain
from truespan.backup.location import Location
from truespan.errors import FailedPrecondition, NotFound, check_format

T = TypeVar("T")

FORMAT = 1
STARTED = "started.json"
MANIFEST = "manifest.json"
PART_NAME = re.compile(r"\A[0-9]{6,}\.jsonl\.gz\Z")


class Damaged(FailedPrecondition):
    def __init__(self, location: object, fault: str) -> None:
        super().__init__(f"the backup in {location} is damaged: {fault}")


class Source(Plain, frozen=True):
    database: str
    created_ns: int
    timestamp_ns: int


class Part(Plain, frozen=True):
    file: Annotated[str, msgspec.Meta(pattern=PART_NAME.pattern)]
    table: str
    rows: int
    size_bytes: int
    sha256: str


class Manifest(Plain, frozen=True):
    source: Source
    blueprint: Blueprint
    parts: tuple[Part, ...]

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def size_bytes(self) -> int:
        return sum(part.size_bytes for part in self.parts)


class _Version(msgspec.Struct):
    format: Annotated[int, msgspec.Meta(ge=1)]


class _Sealed(_Version):
    sha256: str
    """Of the exact bytes of `content`."""
    content: msgspec.Raw


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def seal(content: Source | Manifest) -> bytes:
    text = msgspec.json.format(msgspec.json.encode(content), indent=1)
    return msgspec.json.encode(_Sealed(FORMAT, checksum(text), msgspec.Raw(text))) + b"\n"


def read_sealed(location: Location, name: str, kind: type[T]) -> T:
    text = location.read(name)
    try:
        check_format(
            f"the backup in {location}", msgspec.json.decode(text, type=_Version).format, FORMAT
        )
        sealed = msgspec.json.decode(text, type=_Sealed)
        if checksum(bytes(sealed.content)) != sealed.sha256:
            raise Damaged(location, f"{name} does not match its checksum")
        return msgspec.json.decode(sealed.content, type=kind)
    except (ValueError, RecursionError) as error:
        raise Damaged(location, f"{name} cannot be read: {error}") from None


def read_manifest(location: Location) -> Manifest:
    """Of a backup that has all its files, at their sizes. Their contents are not read."""
    sizes = location.sizes()
    if MANIFEST not in sizes:
        if STARTED in sizes or any(map(PART_NAME.match, sizes)):
            raise FailedPrecondition(
                f"the backup in {location} is partial: it has no {MANIFEST}, so it never finished"
            )
        hint = "; if it holds a series, name one of them or add --latest" * (None in sizes.values())
        raise NotFound(f"there is no backup in {location}{hint}")
    manifest = read_sealed(location, MANIFEST, Manifest)
    tables = {table.name for table in manifest.blueprint.tables}
    for part in manifest.parts:
        if part.table not in tables:
            raise Damaged(location, f"{part.file} is of {part.table}, which is not in the schema")
        if (size := sizes.get(part.file)) is None:
            raise Damaged(location, f"{part.file} is missing")
        if size != part.size_bytes:
            raise Damaged(location, f"{part.file} has {size} bytes, not {part.size_bytes}")
    return manifest


def remove_backup(location: Location) -> None:
    """The manifest goes first and the claim last, so what is left at any point is a partial one."""
    location.remove(MANIFEST)
    for name in filter(PART_NAME.match, location.sizes()):
        location.remove(name)
    location.remove(STARTED)
    location.remove_if_empty()
