"""`truespan import` and `truespan export`: progress and the outcome on standard error."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from truespan.bulk.cells import Conventions
from truespan.bulk.destination import whole_or_not_at_all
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
from truespan.shell.output import csv_lines, json_lines, printable
from truespan.spec.text import has_undecoded_bytes, lines_of

_FORMATS = {".csv": "csv", ".tsv": "csv", ".txt": "csv", ".jsonl": "json", ".ndjson": "json"}
_ROWS_BETWEEN_REPORTS = 1_000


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
        target, lines = (
            Target(connection, name, table),
            _numbering(lines_of(stream, str(file), encoding)),
        )
        if format == "csv":
            records = csv_records(lines, target, conventions, is_raw)
        else:
            records = json_records(lines, target, conventions)
        importer = Importer(Session(connection, name), target.shape, jobs)
        try:
            with reporting() as progress:
                importer.run(records, lambda: progress("importing", importer.rows, None))
        except (BadLine, TruespanError) as error:
            print(
                printable(f"error: {file}: {error}"),
                _committed(importer),
                sep="\n",
                file=sys.stderr,
            )
            return REFUSED if isinstance(error, BadLine) else 1
    print(f"imported {importer.rows:,} rows into {target.shape.name}", file=sys.stderr)
    return 0


def run_export(
    endpoints: Sequence[str], database: str, table: str, file: Path, format: str, is_raw: bool
) -> int:
    """The exit status."""
    name, count = checked_path(database), 0
    with Connection(endpoints) as connection, reporting() as progress:
        target = Target(connection, name, table)

        def counted() -> Iterator[Row]:
            nonlocal count
            for row in Session(connection, name).read(target.shape, target.timestamp_ns):
                if not (count := count + 1) % _ROWS_BETWEEN_REPORTS:
                    progress("exporting", count, None)
                yield row

        given = list(target.shape.columns), [each.type_ for each in target.fields], counted()
        lines = csv_lines(*given, is_raw) if format == "csv" else json_lines(*given)
        try:
            with whole_or_not_at_all(file) as stream:
                stream.writelines(f"{line}\n" for line in lines)
        except BrokenPipeError:
            return PIPE_CLOSED
        except OSError as error:
            raise InvalidArgument(f"cannot write {file}: {os.strerror(error.errno or 0)}") from None
    then = format_timestamp(target.timestamp_ns)
    print(f"exported {count:,} rows of {target.shape.name}, as of {then}", file=sys.stderr)
    return 0


def _numbering(lines: Iterator[str]) -> Iterator[str]:
    for number, line in enumerate(lines, 1):
        if not line.isascii() and has_undecoded_bytes(line):
            raise BadLine(number, "it is in another encoding: name that with --encoding")
        yield line


def _committed(importer: Importer) -> str:
    if not (importer.rows or importer.later_rows):
        return "Nothing was committed."
    sure = f"Every row up to line {importer.through_line} is committed: {importer.rows:,} in all."
    later = f" Up to {importer.later_rows:,} later rows may be." * bool(importer.later_rows)
    return f"{sure * bool(importer.rows)}{later} It is safe to run the import again.".lstrip()
