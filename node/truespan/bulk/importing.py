"""Rows into commits. Each replaces by key, so that repeating any part is safe."""

import itertools
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from truespan.api.lifecycle_protocol import TableShape
from truespan.bulk.records import BadLine, Record
from truespan.client.rows import Session
from truespan.errors import (
    AlreadyExists,
    FailedPrecondition,
    InvalidArgument,
    NotFound,
    OutOfRange,
    TruespanError,
)

_BATCH_VALUES = 5_000
_BATCH_CHARACTERS = 1 << 20
_MAY_BE_ONE_ROWS = (AlreadyExists, FailedPrecondition, InvalidArgument, NotFound, OutOfRange)


class Importer:
    def __init__(self, session: Session, table: TableShape, jobs: int) -> None:
        self.rows = self.through_line = 0
        """All the rows up to that line are committed."""
        self.later_rows = 0
        """As many as may be, besides."""
        self._session = session
        self._table = table
        self._jobs = jobs
        self._running: deque[tuple[Future[tuple[int, Exception | None]], list[Record]]] = deque()

    def run(self, records: Iterator[Record], progress: Callable[[int], None]) -> None:
        """Raises for the first bad line, once the rows before it are committed."""
        with ThreadPoolExecutor(self._jobs) as pool:
            try:
                try:
                    for batch in self._batches(records):
                        self._wait_until_running(self._jobs - 1, progress)
                        self._running.append((pool.submit(self._commit, batch), batch))
                except _Unreadable as unreadable:
                    self._wait_until_running(0, progress)
                    raise unreadable.args[0] from None
                self._wait_until_running(0, progress)
            finally:
                self.later_rows += sum(len(batch) for _, batch in self._running)

    def _batches(self, records: Iterator[Record]) -> Iterator[list[Record]]:
        most_rows = _BATCH_VALUES // (len(self._table.columns) + self._table.extra_mutations)
        batch: list[Record] = []
        size, failure = 0, None
        try:
            for record in records:
                batch.append(record)
                if (size := size + record.size) > _BATCH_CHARACTERS or len(batch) >= most_rows:
                    yield batch
                    batch, size = [], 0
        except BadLine as error:
            failure = _Unreadable(error)
        if batch:
            yield batch
        if failure:
            raise failure

    def _wait_until_running(self, at_most: int, progress: Callable[[int], None]) -> None:
        while len(self._running) > at_most:
            committed, failure = self._running[0][0].result()
            _, batch = self._running.popleft()
            self.rows += committed
            self.through_line = batch[committed - 1].line if committed else self.through_line
            if failure is not None:
                self.later_rows += 0 if isinstance(failure, BadLine) else len(batch) - committed
                raise failure
            progress(self.rows)

    def _commit(self, batch: Sequence[Record]) -> tuple[int, Exception | None]:
        """How many of its first rows are committed, and what stopped the next."""
        try:
            runs = itertools.groupby(batch, lambda record: record.columns)
            self._session.write_all(self._table.name, [self._given(*run) for run in runs])
        except _MAY_BE_ONE_ROWS as error:
            if len(batch) == 1:
                return 0, BadLine(batch[0].line, error)
            committed, failure = self._commit(batch[: len(batch) // 2])
            if failure is not None:
                return committed, failure
            more, failure = self._commit(batch[committed:])
            return committed + more, failure
        except TruespanError as error:
            return 0, error
        return len(batch), None

    def _given(
        self, columns: tuple[str, ...], run: Iterator[Record]
    ) -> tuple[Sequence[str], list[list[object]]]:
        """Without generated key columns, which an export has and the server works out again."""
        kept = [name not in self._table.generated for name in columns]
        rows: list[list[object]] = [list(itertools.compress(each.values, kept)) for each in run]
        return list(itertools.compress(columns, kept)), rows


class _Unreadable(Exception):
    """A bad line of the reader's, as against one that the server has refused."""
