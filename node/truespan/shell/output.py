"""Results on standard output, and notes about them on standard error."""

import io
import itertools
import sys
from collections.abc import Iterator, Sequence
from typing import Literal

from truespan.api.messages import Message, spanner_pb
from truespan.client.streams import Row
from truespan.shell.formats import (
    csv_header,
    csv_lines,
    json_lines,
    printable,
    printable_lines,
    table_lines,
)

Format = Literal["table", "csv", "json"]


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
        counter = itertools.count()
        counted = (row for row, _ in zip(rows, counter, strict=False))
        if self._format == "csv":
            header = csv_header(fields, self._is_raw)
            lines: Iterator[str] = itertools.chain(
                [header], csv_lines(fields, counted, self._is_raw)
            )
        else:
            lines = (table_lines if self._format == "table" else json_lines)(fields, counted)
        sys.stdout.writelines(printable_lines(lines) if sys.stdout.isatty() else lines)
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


def _tree(nodes: Sequence[Message], index: int, depth: int) -> Iterator[str]:
    node = nodes[index]
    details = [f"{name}: {text}" for name, text in sorted(node.metadata.items()) if text]
    if "rows" in node.execution_stats:
        stats = node.execution_stats
        details += [f"rows: {stats['rows']['total']}", f"ms: {stats['latency']['total']}"]
    yield "  " * depth + node.display_name + (f" ({'; '.join(details)})" if details else "")
    for link in node.child_links:
        yield from _tree(nodes, link.child_index, depth + 1)
