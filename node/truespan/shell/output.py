"""Results on standard output, and notes about them on standard error."""

import io
import itertools
import json
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

from rich.cells import cell_len

from truespan.api.messages import Message, spanner_pb
from truespan.client.streams import Row

Format = Literal["table", "csv", "json"]

NULL_FIELD = "\\N"
"""Also NULL, unless it is quoted. It begins a row that would otherwise be blank."""

_SEPARATORS = re.compile(r'[",;|\t\r\n]')
_ROWS_MEASURED = 1_000
_WIDEST_COLUMN = 80
"""Longer cells stick out of their column: nothing is cut."""
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_FORMULA = re.compile(r"'*\s*[-=+@]|'*[\t\r]")
_TYPE_CODES = spanner_pb.Type.DESCRIPTOR.fields_by_name["code"].enum_type.values_by_number
_NUMBERS = ("INT64", "FLOAT32", "FLOAT64", "NUMERIC")


class Output:
    def __init__(self, format: Format, is_raw: bool = False) -> None:
        self._format = format
        self._is_raw = is_raw
        if isinstance(sys.stdout, io.TextIOWrapper):
            # A table is for the terminal's locale, and the others are data.
            encoding = None if format == "table" else "utf-8"
            sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")

    def rows(self, fields: Sequence[Message], rows: Iterator[Row]) -> int:
        """Returns how many there were."""
        names, types = [each.name for each in fields], [each.type_ for each in fields]
        counter = itertools.count()
        counted = (row for row, _ in zip(rows, counter, strict=False))
        if self._format == "csv":
            lines = csv_lines(names, types, counted, self._is_raw)
        else:
            lines = (_table if self._format == "table" else json_lines)(names, types, counted)
        sys.stdout.writelines(f"{line}\n" for line in lines)
        return next(counter)

    def lines(self, name: str, lines: Sequence[str]) -> None:
        if self._format == "table":
            for line in lines:
                print(*map(printable, line.split("\n")), sep="\n")
        else:
            field = spanner_pb.StructType.Field(name=name, type_={"code": "STRING"})
            self.rows([field], ([line] for line in lines))

    def plan(self, stats: Message) -> None:
        self.lines("Plan", list(_tree(stats.query_plan.plan_nodes, 0, 0)))
        if "elapsed_time" in stats.query_stats:
            totals = stats.query_stats
            self.note(f"{totals['rows_scanned']} scanned in {totals['elapsed_time']}")

    def note(self, text: str) -> None:
        sys.stdout.flush()
        if self._format == "table":
            print(text, file=sys.stderr)


def is_formula(text: str) -> bool:
    """To a spreadsheet, or behind apostrophes that an import would otherwise take for a guard."""
    return _FORMULA.match(text) is not None


def csv_lines(
    names: list[str], types: list[Message], rows: Iterable[Row], is_raw: bool
) -> Iterator[str]:
    """NULL is an empty field, and the empty string is a quoted one."""

    def field(text: str, is_guarded: bool) -> str:
        if is_guarded and is_formula(text):
            text = f"'{text}"
        needs_quotes = text == NULL_FIELD or not text.strip() or _SEPARATORS.search(text)
        return '"' + text.replace('"', '""') + '"' if needs_quotes else text

    guarded = [not is_raw and _kind(each) not in _NUMBERS for each in types]
    yield ",".join(field(name, not is_raw) for name in names)
    for row in rows:
        cells = zip(row, types, guarded, strict=True)
        fields = ["" if v is None else field(_text(v, t), guard) for v, t, guard in cells]
        yield ",".join(fields) if any(fields) else NULL_FIELD + ",".join(fields)


def printable(text: str) -> str:
    """A terminal would act on control characters."""
    return _CONTROLS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def _table(names: list[str], types: list[Message], rows: Iterable[Row]) -> Iterator[str]:
    texts = ([printable(_text(*cell)) for cell in zip(row, types, strict=True)] for row in rows)
    first = [list(map(printable, names)), *itertools.islice(texts, _ROWS_MEASURED)]
    widths = [min(max(map(cell_len, each)), _WIDEST_COLUMN) for each in zip(*first, strict=True)]
    is_number = [_kind(each) in _NUMBERS for each in types]
    first.insert(1, ["-" * width for width in widths])
    for row in itertools.chain(first, texts):
        pads = (" " * (width - cell_len(text)) for text, width in zip(row, widths, strict=True))
        cells = zip(row, pads, is_number, strict=True)
        yield "  ".join(pad + text if right else text + pad for text, pad, right in cells).rstrip()


def json_lines(names: list[str], types: list[Message], rows: Iterable[Row]) -> Iterator[str]:
    keys = _distinct(names)
    return (_object(keys, row, types) for row in rows)


def _distinct(names: Iterable[str]) -> list[str]:
    """A column with no name, or with another's, is told apart by its number."""
    keys: list[str] = []
    for number, name in enumerate(names, 1):
        while not name or name in keys:
            name = f"{name}_{number}"
        keys.append(name)
    return keys


def _object(keys: list[str], values: Row, types: Iterable[Message]) -> str:
    members = zip(keys, values, types, strict=True)
    return "{" + ",".join(f"{_quoted(k)}:{_json(v, t)}" for k, v, t in members) + "}"


def _json(value: Any, type_: Message) -> str:
    kind = _kind(type_)
    # A document that is a string or null stays as its text, or it would be taken for another value.
    if value is not None and (kind == "INT64" or (kind == "JSON" and value[0] not in '"n')):
        return str(value)
    if value is not None and kind == "ARRAY":
        return f"[{','.join(_json(each, type_.array_element_type) for each in value)}]"
    if value is not None and kind == "STRUCT":
        fields = type_.struct_type.fields
        return _object(_distinct(each.name for each in fields), value, (f.type_ for f in fields))
    return _quoted(value)


def _quoted(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False)


def _text(value: Any, type_: Message) -> str:
    if value is None:
        return "NULL"
    return value if isinstance(value, str) else _json(value, type_)


def _kind(type_: Message) -> str:
    return str(_TYPE_CODES[type_.code].name)


def _tree(nodes: Sequence[Message], index: int, depth: int) -> Iterator[str]:
    node = nodes[index]
    details = [f"{name}: {text}" for name, text in sorted(node.metadata.items()) if text]
    if "rows" in node.execution_stats:
        stats = node.execution_stats
        details += [f"rows: {stats['rows']['total']}", f"ms: {stats['latency']['total']}"]
    yield "  " * depth + node.display_name + (f" ({'; '.join(details)})" if details else "")
    for link in node.child_links:
        yield from _tree(nodes, link.child_index, depth + 1)
