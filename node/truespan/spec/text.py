"""The text of a file, however an editor saved it."""

import codecs
import io
import itertools
import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, cast

from truespan.errors import InvalidArgument

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_LEGACY = "cp1252"
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}")
_PIECE_BYTES = 1 << 20
_UNDECODED, _MARK_UNDECODED = "\udcff", "truespan.mark"

# An error would be raised for a whole buffer, and say nothing of which line is at fault.
codecs.register_error(
    _MARK_UNDECODED, lambda error: (_UNDECODED, cast(UnicodeDecodeError, error).end)
)


def read_text(path: Path, encoding: str | None = None) -> str:
    try:
        return decode(path.read_bytes(), str(path), encoding)
    except OSError as error:
        raise InvalidArgument(f"{path}: {error.strerror}") from None


def decode(data: bytes, origin: str, encoding: str | None = None) -> str:
    """Its lines end in a line feed."""
    chosen = encoding or _guess([data], origin)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise _unknown(chosen) from None
    except UnicodeDecodeError as error:
        raise InvalidArgument(
            f"{origin} is not {chosen}, at byte {error.start}; name its encoding with --encoding"
        ) from None
    except UnicodeError as error:
        raise InvalidArgument(f"{origin} is not {chosen}: {error}") from None
    return re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))


def lines_of(stream: BinaryIO, origin: str, encoding: str | None = None) -> Iterator[str]:
    """With their own endings. A file that can be read twice is looked through for its encoding."""
    if not stream.seekable():
        pieces: Iterable[bytes] = [cast(io.BufferedReader, stream).peek(_PIECE_BYTES)]
    else:
        start, pieces = stream.tell(), iter(lambda: stream.read(_PIECE_BYTES), b"")
    chosen = encoding or _guess(pieces, origin)
    if stream.seekable():
        stream.seek(start)
    try:
        text = io.TextIOWrapper(stream, chosen, _MARK_UNDECODED, newline="")
    except LookupError:
        raise _unknown(chosen) from None
    yield next(text, "").removeprefix("\ufeff")
    yield from text


def has_undecoded_bytes(line: str) -> bool:
    return _UNDECODED in line


def _unknown(encoding: str) -> InvalidArgument:
    return InvalidArgument(f"--encoding: no text encoding is called {encoding}")


def _guess(pieces: Iterable[bytes], origin: str) -> str:
    data = next(rest := iter(pieces), b"")
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    if 0 in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    decoder, is_utf_8 = codecs.getincrementaldecoder("utf-8")("replace"), True
    for piece in itertools.chain([data], rest):
        # Real UTF-8 with a stray byte, or another alphabet: any guess would garble the text.
        if not (text := decoder.decode(piece)).replace(
            "\ufffd", ""
        ).isascii() or _NOT_WESTERN.search(piece):
            return "utf-8"
        is_utf_8 &= text.isascii()
    if is_utf_8:
        return "utf-8"
    print(f"{origin} is not UTF-8, so it is read as Windows-1252; see --encoding", file=sys.stderr)
    return _LEGACY
