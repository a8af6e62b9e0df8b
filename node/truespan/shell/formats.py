"""Rows as lines of text, each with its ending. How to write a column is worked out once."""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from rich.cells import cell_len

from truespan.api.messages import Message, spanner_pb
from truespan.client.streams import Row

Writer = Callable[[Any], str]

NULL_FIELD = "\\N"
"""Also NULL, unless it is quoted. It begins a row that would otherwise be blank."""
CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")

_SEPARATORS = re.compile(r'[",;|\t\r\n]')
# Spreadsheets in East Asian locales take the full-width signs too.
_FORMULA = re.compile(r"'*\s*[-=+@\uff0d\uff1d\uff0b\uff20]|'*[\t\r]")
_ROWS_MEASURED = 1_000
_WIDEST_COLUMN = 80
"""Longer cells stick out of their column: nothing is cut."""
_TYPE_CODES = spanner_pb.Type.DESCRIPTOR.fields_by_name["code"].enum_type.values_by_number
_NUMBERS = ("INT64", "FLOAT32", "FLOAT64", "NUMERIC")
_HARMLESS = (*_NUMBERS, "BOOL", "DATE", "TIMESTAMP", "UUID")
"""Their text needs neither quotes nor a guard."""

_quoted = json.JSONEncoder(ensure_ascii=False).encode


def is_formula(text: str) -> bool:
    """To a spreadsheet, or behind apostrophes that an import would otherwise take for a guard."""
    return _FORMULA.match(text) is not None


def printable(text: str) -> str:
    """A terminal would act on control characters."""
    return CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def printable_lines(lines: Iterable[str]) -> Iterator[str]:
    return (printable(line[:-1]) + "\n" for line in lines)


def rows_in_words(count: int) -> str:
    return f"{count:,} row{'' if count == 1 else 's'}"


def csv_header(fields: Sequence[Message], is_raw: bool, separator: str = ",") -> str:
    return separator.join(_csv_field(each.name, is_raw) for each in fields) + "\n"


def csv_lines(
    fields: Sequence[Message], rows: Iterable[Row], is_raw: bool, separator: str = ","
) -> Iterator[str]:
    """NULL is an empty field, and the empty string is a quoted one."""
    writers = [_csv_writer(each.type_, is_raw) for each in fields]
    for row in rows:
        cells = ["" if v is None else write(v) for write, v in zip(writers, row, strict=True)]
        yield f"{'' if any(cells) else NULL_FIELD}{separator.join(cells)}\n"


def json_lines(fields: Sequence[Message], rows: Iterable[Row]) -> Iterator[str]:
    write = _object_writer(fields)
    return (write(row) + "\n" for row in rows)


def table_lines(fields: Sequence[Message], rows: Iterable[Row]) -> Iterator[str]:
    writers = [_text_writer(each.type_) for each in fields]
    texts = (
        ["NULL" if v is None else printable(write(v)) for write, v in zip(writers, r, strict=True)]
        for r in rows
    )
    first = [[printable(each.name) for each in fields], *itertools.islice(texts, _ROWS_MEASURED)]
    widths = [min(max(map(cell_len, each)), _WIDEST_COLUMN) for each in zip(*first, strict=True)]
    is_number = [_kind(each.type_) in _NUMBERS for each in fields]
    first.insert(1, ["-" * width for width in widths])
    for row in itertools.chain(first, texts):
        pads = (" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True))
        cells = zip(row, pads, is_number, strict=True)
        line = "  ".join(pad + text if right else text + pad for text, pad, right in cells)
        yield line.rstrip() + "\n"


def _csv_writer(type_: Message, is_raw: bool) -> Writer:
    text_of = _text_writer(type_)
    return text_of if _kind(type_) in _HARMLESS else lambda v: _csv_field(text_of(v), is_raw)


def _csv_field(text: str, is_raw: bool) -> str:
    if not is_raw and is_formula(text):
        text = f"'{text}"
    needs_quotes = text == NULL_FIELD or not text.strip() or _SEPARATORS.search(text)
    return '"' + text.replace('"', '""') + '"' if needs_quotes else text


def _text_writer(type_: Message) -> Writer:
    if _kind(type_) not in ("BOOL", "FLOAT32", "FLOAT64", "ARRAY", "STRUCT"):
        return str  # The API sends these as text.
    as_json = _json_writer(type_)
    return lambda value: value if isinstance(value, str) else as_json(value)


def _json_writer(type_: Message) -> Writer:
    """For values other than NULL."""
    match _kind(type_):
        case "INT64":
            return str
        case "JSON":
            # A string or null stays as its text, or it would be taken for another value.
            return lambda text: _quoted(text) if text[0] in '"n' else text
        case "ARRAY":
            write = _json_writer(type_.array_element_type)
            return lambda array: f"[{','.join(['null' if v is None else write(v) for v in array])}]"
        case "STRUCT":
            return _object_writer(type_.struct_type.fields)
    return _quoted


def _object_writer(fields: Sequence[Message]) -> Writer:
    keys = [f"{_quoted(key)}:" for key in _distinct(each.name for each in fields)]
    writers = [_json_writer(each.type_) for each in fields]

    def write_object(values: Row) -> str:
        members = zip(keys, writers, values, strict=True)
        return "{" + ",".join([k + ("null" if v is None else w(v)) for k, w, v in members]) + "}"

    return write_object


def _distinct(names: Iterable[str]) -> list[str]:
    """A column with no name, or with another's, is told apart by its number."""
    keys: list[str] = []
    for number, name in enumerate(names, 1):
        while not name or name in keys:
            name = f"{name}_{number}"
        keys.append(name)
    return keys


def _kind(type_: Message) -> str:
    return str(_TYPE_CODES[type_.code].name)
