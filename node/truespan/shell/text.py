"""The text of a file, however an editor saved it."""

import codecs
import re
import sys

from truespan.errors import InvalidArgument

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)
_LEGACY = "cp1252"


def decode(data: bytes, origin: str, encoding: str | None = None) -> str:
    """Its lines end in a line feed."""
    chosen = encoding or _guess(data, origin)
    try:
        text = data.decode(chosen)
    except LookupError:
        raise InvalidArgument(f"--encoding: no text encoding is called {chosen}") from None
    except UnicodeDecodeError as error:
        raise InvalidArgument(
            f"{origin} is not {chosen}, at byte {error.start}; name its encoding with --encoding"
        ) from None
    return re.sub(r"\r\n?", "\n", text.removeprefix("\ufeff"))


def _guess(data: bytes, origin: str) -> str:
    for marks, encoding in _MARKS:
        if data.startswith(marks):
            return encoding
    if 0 in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    try:
        data.decode()
    except UnicodeDecodeError:
        if not data.startswith(codecs.BOM_UTF8):
            notice = f"{origin} is not UTF-8, so it is read as Windows-1252; see --encoding"
            print(notice, file=sys.stderr)
            return _LEGACY
    return "utf-8"
