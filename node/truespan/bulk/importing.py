"""Rows into commits. Each replaces by key, so that repeating any part is safe."""

import functools
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from truespan.api.lifecycle_protocol import TableShape
from truespan.bulk.records import BadLine, Record
from truespan.client.batches import batches, in_order, writable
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
_MAY_BE_ONE_ROWS = (AlreadyExists, FailedPrecondition, InvalidArgument, NotFound, OutOfRange)


class _Outcome(NamedTuple):
    batch: Sequence[Record]
    committed: int
    """How many of its first rows."""
    failure: Exception | None
    """What stopped the next."""


class Importer:
    def __init__(self, session: Session, table: TableShape, jobs: int) -> None:
        self.rows = self.through_line = 0
        """All the rows up to that line are committed."""
        self.later_rows = 0
        """As many as may be, besides. Counted before they are sent: a signal can come any time."""
        self._session = session
        self._table = table
        self._jobs = jobs
        self._failure: Exception | None = None
        self._unreadable: BadLine | None = None

    def run(self, records: Iterator[Record], progress: Callable[[], None]) -> None:
        """Raises for the first bad line, once the rows before it are committed."""
        for batch, committed, failure in in_order(self._commits(records), self._jobs):
            if self._failure is None and committed:
                self.rows, self.through_line = self.rows + committed, batch[committed - 1].line
                self.later_rows -= committed
                progress()
            if not isinstance(failure, TruespanError):  # Which leaves the outcome unknown.
                self.later_rows -= len(batch) - committed
            self._failure = self._failure or failure
        if failure := self._failure or self._unreadable:
            raise failure

    def _commits(self, records: Iterator[Record]) -> Iterator[Callable[[], _Outcome]]:
        """Each waits for those under way that share a key with it, so that the last row wins."""
        under_way: deque[tuple[set[object], threading.Event]] = deque(maxlen=self._jobs - 1)
        for batch, _ in batches(self._table, self._readable(records), _BATCH_VALUES):
            self.later_rows += len(batch)
            keys, ended = self._keys(batch), threading.Event()
            earlier = [event for others, event in under_way if not keys.isdisjoint(others)]
            under_way.append((keys, ended))
            yield functools.partial(self._commit_after, earlier, batch, ended)
            if self._failure:
                return

    def _keys(self, batch: Sequence[Record]) -> set[object]:
        """Without their generated columns, which can only make more of them equal."""
        keys: set[object] = set()
        for columns, run in itertools.groupby(batch, lambda record: record.columns):
            places = [columns.index(c) for c in self._table.key if c not in self._table.generated]
            keys.update(tuple([record.values[at] for at in places]) for record in run)
        return keys

    def _readable(self, records: Iterator[Record]) -> Iterator[tuple[Record, int]]:
        try:
            for record in records:
                yield record, record.size
        except BadLine as error:
            self._unreadable = error

    def _commit_after(
        self, earlier: Sequence[threading.Event], batch: Sequence[Record], ended: threading.Event
    ) -> _Outcome:
        try:
            for event in earlier:
                event.wait()
            committed, failure = (0, None) if self._failure else self._commit(batch)
            return _Outcome(batch, committed, failure)
        finally:
            ended.set()

    def _commit(self, batch: Sequence[Record]) -> tuple[int, Exception | None]:
        """A refused batch is halved until the row at fault is found."""
        runs = [
            writable(self._table, columns, [record.values for record in run])
            for columns, run in itertools.groupby(batch, lambda record: record.columns)
        ]
        try:
            self._session.write_all(self._table.name, runs)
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
