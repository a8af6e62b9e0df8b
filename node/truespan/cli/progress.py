"""Long work's progress on standard error: a bar at a terminal, and otherwise lines."""

import contextlib
import signal
import sys
import time
from collections.abc import Iterator
from typing import Protocol

from truespan.errors import TruespanError
from truespan.shell.formats import rows_in_words

_LOG_EVERY_S = 10


class Report(Protocol):
    def __call__(
        self, doing: str, rows: int, total: int | None, fraction: float | None = None, /
    ) -> None:
        """`fraction` is how far it has got, where that is known though the total of rows is not."""


@contextlib.contextmanager
def reporting(is_quiet: bool = False) -> Iterator[Report]:
    """A signal becomes an error, so that the work cleans up after itself.

    `is_quiet` is for work that itself writes to the terminal, where a bar would overwrite it.
    """

    def interrupt(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        raise TruespanError(f"stopped by {signal.Signals(number).name}")

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    if is_quiet:
        yield lambda *_: None
    elif sys.stderr.isatty():
        with _bar() as report:
            yield report
    else:
        yield _Log()


@contextlib.contextmanager
def _bar() -> Iterator[Report]:
    from rich import progress as rich
    from rich.console import Console

    columns = (rich.TextColumn("{task.description}"), rich.BarColumn(), rich.TimeElapsedColumn())
    with rich.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)

        def report(doing: str, rows: int, total: int | None, fraction: float | None = None) -> None:
            done, whole = (rows, total) if fraction is None else (fraction, 1)
            text = _progress_text(doing, rows, total, fraction)
            bar.update(task, description=text, completed=done, total=whole)

        yield report


class _Log:
    """A line when each stage begins, and then now and again."""

    def __init__(self) -> None:
        self._doing, self._due_s = "", 0.0

    def __call__(
        self, doing: str, rows: int, total: int | None, fraction: float | None = None
    ) -> None:
        if doing != self._doing or time.monotonic() >= self._due_s:
            self._doing, self._due_s = doing, time.monotonic() + _LOG_EVERY_S
            print(_progress_text(doing, rows, total, fraction), file=sys.stderr, flush=True)


def _progress_text(doing: str, rows: int, total: int | None, fraction: float | None) -> str:
    count = f"{rows:,} of {rows_in_words(total)}" if total else rows_in_words(rows)
    return f"{doing}: {count}" if fraction is None else f"{doing}: {count}, {fraction:.0%}"
