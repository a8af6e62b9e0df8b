"""A table's rows as files of gzipped JSON Lines, each small enough to hold in memory."""

import gzip
import io
import zlib
from collections.abc import Callable, Iterable, Iterator

import msgspec

from truespan.backup.location import Location
from truespan.backup.manifest import Damaged, Manifest, Part, checksum
from truespan.client.streams import Row

Progress = Callable[[str, int, int | None], None]
"""Is told what is being done, how many rows of it are done, and of how many if that is known."""

PART_BYTES = 8 << 20
"""Before compression. A part ends with the row that takes it past this."""
_GZIP_WINDOW = 31
_FASTEST = 1


def pack(rows: Iterable[Row]) -> Iterator[tuple[bytes, int]]:
    """Each part's content, and how many rows it has."""
    encode, rows = msgspec.json.Encoder().encode, iter(rows)
    while True:
        compressor = zlib.compressobj(_FASTEST, wbits=_GZIP_WINDOW)
        content, count, size = io.BytesIO(), 0, 0
        for row in rows:
            line = encode(row) + b"\n"
            content.write(compressor.compress(line))
            count, size = count + 1, size + len(line)
            if size >= PART_BYTES:
                break
        if not count:
            return
        content.write(compressor.flush())
        yield content.getvalue(), count


def unpack(location: Location, part: Part, width: int) -> Iterator[tuple[Row, int]]:
    """Each row with its size. The checksum is checked anew, on the very bytes that are used."""
    decode, count = msgspec.json.Decoder(Row).decode, 0
    content = _checked(location, part)
    try:
        for count, line in enumerate(gzip.GzipFile(fileobj=io.BytesIO(content)), 1):
            if len(row := decode(line)) != width:
                raise ValueError(f"row {count} has {len(row)} values, not {width}")
            yield row, len(line)
    except (ValueError, EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise Damaged(location, f"{part.file} cannot be read: {error}") from None
    if count != part.rows:
        raise Damaged(location, f"{part.file} has {count} rows, not {part.rows}")


def verify(location: Location, manifest: Manifest, progress: Progress) -> None:
    done, total = 0, manifest.rows
    for part in manifest.parts:
        _checked(location, part)
        progress("checking", done := done + part.rows, total)


def _checked(location: Location, part: Part) -> bytes:
    content = location.read(part.file)
    if checksum(content) != part.sha256:
        raise Damaged(location, f"{part.file} does not match its checksum")
    return content
