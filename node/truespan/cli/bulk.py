"""`truespan import` and `truespan export`: progress and the outcome on standard error."""

import contextlib
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO

from truespan.bulk.cells import Conventions
from truespan.bulk.destination import folder_of, whole_or_not_at_all
from truespan.bulk.exporting import Exporter
from truespan.bulk.importing import Importer
from truespan.bulk.records import BadLine, csv_records, json_records
from truespan.bulk.target import Target
from truespan.cli.backup import checked_path
from truespan.cli.progress import reporting
from truespan.cli.sql import PIPE_CLOSED, REFUSED
from truespan.client.connection import Connection
from truespan.client.rows import Session
from truespan.client.streams import Row
from truespan.errors import InvalidArgument, TruespanError
from truespan.schema.values import format_timestamp
from truespan.shell.formats import (
    csv_header,
    csv_lines,
    json_lines,
    printable,
    printable_lines,
    rows_in_words,
)
from truespan.spec.text import has_undecoded_bytes, lines_of

_FORMATS = {".csv": "csv", ".tsv": "csv", ".txt": "csv", ".jsonl": "json", ".ndjson": "json"}


def format_of(file: Path, given: str | None) -> str:
    if format := given or _FORMATS.get(file.suffix.lower()):
        return format
    raise InvalidArgument(f"{file} ends in neither .csv nor .jsonl: say --format csv or json")


def run_import(
    endpoints: Sequence[str],
    database: str,
    table: str,
    file: Path,
    format: str,
    conventions: Conventions,
    encoding: str | None,
    is_raw: bool,
    jobs: int,
) -> int:
    """The exit status."""
    name = checked_path(database)
    opened = contextlib.nullcontext(sys.stdin.buffer) if str(file) == "-" else file.open("rb")
    with opened as stream, Connection(endpoints) as connection:
        target = Target(connection, name, table)
        lines = _numbering(lines_of(stream, str(file), encoding))
        if format == "csv":
            records = csv_records(lines, target, conventions, is_raw, _tell)
        else:
            records = json_records(lines, target, conventions)
        importer, size = Importer(Session(connection, name), target.shape, jobs), _size_of(stream)

        def report() -> None:
            progress("importing", importer.rows, None, _fraction(importer, stream, size))

        try:
            with reporting() as progress:
                importer.run(records, report)
        except (BadLine, TruespanError, OSError) as error:
            _tell(f"error: {file}: {error}")
            _tell(_committed(importer))
            return REFUSED if isinstance(error, BadLine) else 1
    _tell(f"imported {rows_in_words(importer.rows)} into {target.shape.name}")
    return 0


def run_export(
    endpoints: Sequence[str],
    database: str,
    table: str,
    file: Path,
    format: str,
    is_raw: bool,
    jobs: int,
) -> int:
    """The exit status."""
    name, separator = checked_path(database), "\t" if file.suffix.lower() == ".tsv" else ","
    with contextlib.ExitStack() as stack:
        # Each begins at another server, and can carry on through any.
        connections = [
            stack.enter_context(Connection([*endpoints[at:], *endpoints[:at]]))
            for at in range(min(jobs, len(endpoints)))
        ]
        target = Target(connections[0], name, table)
        sessions = [Session(each, name) for each in connections]

        def lines_for(rows: Iterable[Row]) -> Iterator[str]:
            if format == "csv":
                lines = csv_lines(target.fields, rows, is_raw, separator)
            else:
                lines = json_lines(target.fields, rows)
            return printable_lines(lines) if is_terminal else lines

        def report(rows: int) -> None:
            progress("exporting", rows, None)

        try:
            exporter = Exporter(sessions, lines_for, folder_of(file), report)
            with (
                whole_or_not_at_all(file) as stream,
                reporting(is_quiet=(is_terminal := stream.isatty())) as progress,
            ):
                if format == "csv":
                    stream.write(csv_header(target.fields, is_raw, separator))
                stream.writelines(exporter.text(target.shape, target.timestamp_ns, jobs))
        except BrokenPipeError:
            return PIPE_CLOSED
        except OSError as error:
            raise InvalidArgument(f"cannot write {file}: {os.strerror(error.errno or 0)}") from None
    count, then = rows_in_words(exporter.rows), format_timestamp(target.timestamp_ns)
    _tell(f"exported {count} of {target.shape.name}, as of {then}")
    return 0


def _size_of(stream: BinaryIO) -> int:
    """Zero if it is not known."""
    return os.fstat(stream.fileno()).st_size if stream.seekable() else 0


def _fraction(importer: Importer, stream: BinaryIO, size: int) -> float | None:
    """Of the file that is committed, which lags what is read. It is closed at its end."""
    if not size:
        return None
    read = 1.0 if stream.closed else min(1.0, stream.tell() / size)
    return read * importer.rows / (importer.rows + importer.later_rows)


def _numbering(lines: Iterator[str]) -> Iterator[str]:
    number = 1
    with contextlib.suppress(UnicodeError):  # UTF-16 raises it for want of a byte-order mark.
        for line in lines:
            if not line.isascii() and has_undecoded_bytes(line):
                break
            yield line
            number += 1
        else:
            return
    raise BadLine(number, "it is in another encoding: name that with --encoding")


def _tell(text: str) -> None:
    print(printable(text), file=sys.stderr)


def _committed(importer: Importer) -> str:
    if not (importer.rows or importer.later_rows):
        return "Nothing was committed."
    sure = f"Every row up to line {importer.through_line} is committed: {importer.rows:,} in all."
    later = f" Up to {importer.later_rows:,} later rows may be." * bool(importer.later_rows)
    return f"{sure * bool(importer.rows)}{later} It is safe to run the import again.".lstrip()
