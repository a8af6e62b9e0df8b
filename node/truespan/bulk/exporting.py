"""One snapshot of a table as text, read from several groups at once and written in key order."""

import functools
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO

from truespan.api.lifecycle_protocol import TableShape
from truespan.client.batches import in_order
from truespan.client.rows import Session
from truespan.client.streams import Row
from truespan.errors import FailedPrecondition

_ROWS_BETWEEN_REPORTS = 1_000
_PIECE_CHARACTERS = 1 << 16


class Exporter:
    def __init__(
        self,
        sessions: Sequence[Session],
        lines_of: Callable[[Iterable[Row]], Iterator[str]],
        spool_folder: Path | None,
        progress: Callable[[int], None],
    ) -> None:
        """The parts take turns at `sessions`, so that no one server has to encode them all."""
        self.rows = 0
        self._sessions = sessions
        self._lines_of = lines_of
        self._spool_folder = spool_folder
        self._progress = progress
        self._counting = threading.Lock()

    def text(self, table: TableShape, timestamp_ns: int, jobs: int) -> Iterator[str]:
        """The first part is given as it comes. Up to `jobs` others wait their turn on disk."""
        first = self._sessions[0]
        parts = first.partition(table, timestamp_ns) if jobs > 1 else [None]

        def start(number: int) -> Iterator[str]:
            session = self._sessions[number % len(self._sessions)]
            rows = self._counted(session.read(table, timestamp_ns, parts[number]))
            return self._spooled(self._lines_of(rows)) if number else self._lines_of(rows)

        for text in in_order((functools.partial(start, n) for n in range(len(parts))), jobs):
            yield from text

    def _counted(self, rows: Iterator[Row]) -> Iterator[Row]:
        count = 0
        for count, row in enumerate(rows, 1):
            if not count % _ROWS_BETWEEN_REPORTS:
                self._add(_ROWS_BETWEEN_REPORTS)
            yield row
        self._add(count % _ROWS_BETWEEN_REPORTS)

    def _add(self, rows: int) -> None:
        with self._counting:
            self.rows += rows
            self._progress(self.rows)

    def _spooled(self, lines: Iterator[str]) -> Iterator[str]:
        """In a file with no name, of which nothing is left however the command ends."""
        folder = self._spool_folder or tempfile.gettempdir()
        try:
            spool = tempfile.TemporaryFile("w+", encoding="utf-8", newline="", dir=folder)  # noqa: SIM115
            spool.writelines(lines)
            spool.seek(0)
        except OSError as error:
            raise FailedPrecondition(
                f"cannot keep rows in {folder} until their turn: {error.strerror}. "
                "With --jobs 1 none has to wait"
            ) from None
        return _pieces(spool)


def _pieces(spool: IO[str]) -> Iterator[str]:
    with spool:
        while piece := spool.read(_PIECE_CHARACTERS):
            yield piece
