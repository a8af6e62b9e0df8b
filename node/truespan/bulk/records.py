"""A file's rows, one at a time."""

import csv
import functools
import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import msgspec

from truespan.api.encoding.chunking import Plain
from truespan.bulk.cells import Conventions
from truespan.bulk.target import Target
from truespan.schema.types import Kind
from truespan.shell.formats import NULL_FIELD, is_formula

_DELIMITERS = ",;\t|"
_LINES_ABOVE_HEADER = 50
_MAX_FIELD_CHARACTERS = 64 << 20
_CAN_BE_EMPTY = (Kind.STRING, Kind.BYTES, Kind.PROTO)

_decode_object = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class Record(NamedTuple):
    line: int
    columns: tuple[str, ...]
    values: list[Plain]
    size: int


class BadLine(Exception):
    def __init__(self, line: int, cause: object) -> None:
        super().__init__(f"line {line}: {cause}")


def json_records(
    lines: Iterator[str], target: Target, conventions: Conventions
) -> Iterator[Record]:
    readers = {name: conventions.json_reader(type_) for name, type_ in target.types.items()}
    columns_for = functools.lru_cache(maxsize=256)(target.columns_for)
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                members = _decode_object(line)
            except (msgspec.DecodeError, RecursionError) as error:
                raise BadLine(number, f"each line must be one JSON object: {error}") from None
            try:
                columns = columns_for(tuple(members))
            except ValueError as error:
                raise BadLine(number, error) from None
            cells = list(members.values())
            yield _record(number, target, columns, [readers[c] for c in columns], cells, len(line))


def csv_records(
    lines: Iterator[str],
    target: Target,
    conventions: Conventions,
    is_raw: bool,
    notify: Callable[[str], None],
) -> Iterator[Record]:
    csv.field_size_limit(_MAX_FIELD_CHARACTERS)
    header_line, delimiter, headings = _find_header(lines, target, notify)
    named = [at for at, heading in enumerate(headings) if heading.strip()]
    try:
        columns = target.columns_for(headings[at] for at in named)
    except ValueError as error:
        raise BadLine(header_line, error) from None
    conventions = replace(conventions, doubts_points=delimiter[0] == ";")
    readers = [_field_reader(target, column, conventions, is_raw) for column in columns]
    never_empty = [at for at, c in enumerate(columns) if target.types[c].kind not in _CAN_BE_EMPTY]
    for number, fields, size in _rows(lines, delimiter, header_line):
        cells = [fields[at] for at in named if at < len(fields)]
        if len(cells) < len(named):
            raise BadLine(number, f"it has {len(fields)} fields, and the header {len(named)}")
        if len(fields) > len(named) and sum(map(bool, fields)) > sum(map(bool, cells)):
            raise BadLine(number, f"a field has no heading; does a {delimiter[0]!r} need quotes?")
        if not any(cells) and any(cells[at] == "" for at in never_empty):
            continue  # A blank row, from a program that quotes every field.
        yield _record(number, target, columns, readers, cells, size)


def _record(
    line: int,
    target: Target,
    columns: tuple[str, ...],
    readers: Sequence[Callable[[Any], Plain]],
    cells: list[Any],
    size: int,
) -> Record:
    values = []
    for column, read, cell in zip(columns, readers, cells, strict=True):
        try:
            values.append(read(cell))
        except (ValueError, ArithmeticError, RecursionError) as error:
            text = cell if isinstance(cell, str) else str(cell, "utf-8")
            cause = (
                f"column {column}: {text!r:.60} cannot be read as {target.types[column]}: {error}"
            )
            raise BadLine(line, cause) from None
    return Record(line, columns, values, size)


def _field_reader(
    target: Target, column: str, conventions: Conventions, is_raw: bool
) -> Callable[[str | None], Plain]:
    read, kind = conventions.text_reader(target.types[column]), target.types[column].kind

    def read_field(text: str | None) -> Plain:
        if text is None or (kind not in _CAN_BE_EMPTY and not text.strip()):
            return None
        is_guarded = not is_raw and text.startswith("'") and is_formula(text[1:])
        return read(text[1:] if is_guarded else text)

    return read_field


def _find_header(
    lines: Iterator[str], target: Target, notify: Callable[[str], None]
) -> tuple[int, str, list[str]]:
    """The first line that, in some reading, names the key and is at least half columns' names.

    Its delimiter comes with the space after it, if it always has one.
    """
    nearest, best_share, has_skipped = None, 0.0, False
    for number, line in enumerate(itertools.islice(lines, _LINES_ABOVE_HEADER), 1):
        readings = [
            (each, next(csv.reader([line], delimiter=each, skipinitialspace=True), []))
            for each in _DELIMITERS
        ]
        delimiter, headings = max(
            readings, key=lambda each: sum(map(bool, map(target.find, each[1])))
        )
        if line.count(f"{delimiter} ") == line.count(delimiter) > 0:
            delimiter += " "
        given = [heading for heading in headings if heading.strip()]
        found = [column for column in map(target.find, given) if column]
        share = len(found) / (len(given) or 1)
        if share >= 0.5 and target.missing_key(found) is None:
            if has_skipped:
                notify(f"the header is line {number}, so what is above it is not imported")
            return number, delimiter, headings
        if share > best_share:
            nearest, best_share = (number, delimiter, headings), share
        has_skipped |= bool(line.strip(f"{_DELIMITERS} \r\n"))
    if nearest:
        return nearest  # It fails, for a heading that is no column's or for want of the key.
    raise BadLine(1, f"no header names the columns, such as {','.join(target.shape.columns):.200}")


def _rows(
    lines: Iterator[str], delimiter: str, lines_before: int
) -> Iterator[tuple[int, Sequence[str | None], int]]:
    """Those that are not blank, each with its first line and its size. None is for NULL."""
    taken: list[str] = []

    def noted(line: str) -> str:
        taken.append(line)
        return line

    mark, is_spaced = delimiter[0], len(delimiter) > 1
    reader = csv.reader(map(noted, lines), delimiter=mark, skipinitialspace=is_spaced, strict=True)
    as_written = re.compile(rf'[{mark}]{" *+" * is_spaced}("(?:[^"]++|"")*+"|[^{mark}]*)')
    while True:
        number = lines_before + reader.line_num + 1
        taken.clear()
        try:
            if (fields := next(reader, None)) is None:
                return
        except csv.Error as error:
            raise BadLine(number, f"its quotes do not match: {error}") from None
        text = "".join(taken)
        if '"' not in text and not any(map(str.strip, fields)):
            continue
        if "" in fields or NULL_FIELD in fields:  # The csv module does not say what had quotes.
            pairs = zip(fields, as_written.findall(mark + text), strict=True)
            cells = [None if f in ("", NULL_FIELD) and w[:1] != '"' else f for f, w in pairs]
            yield number, cells, len(text)
        else:
            yield number, fields, len(text)
