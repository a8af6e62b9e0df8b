"""Long work's progress on standard error: a bar at a terminal, and otherwise lines."""

import contextlib
import signal
import sys
import time
from collections.abc import Iterator

from truespan.backup.parts import Progress
from truespan.errors import TruespanError

_LOG_EVERY_S = 10


@contextlib.contextmanager
def reporting() -> Iterator[Progress]:
    """A signal becomes an error, so that the work cleans up after itself."""

    def interrupt(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        raise TruespanError(f"stopped by {signal.Signals(number).name}")

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, interrupt)
    with _bar() if sys.stderr.isatty() else contextlib.nullcontext(_Log()) as progress:
        yield progress


@contextlib.contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress as rich
    from rich.console import Console

    columns = (rich.TextColumn("{task.description}"), rich.BarColumn(), rich.TimeElapsedColumn())
    with rich.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("starting", total=None)
        yield lambda doing, done, total: bar.update(
            task, description=_progress_text(doing, done, total), completed=done, total=total
        )


class _Log:
    """A line when each stage begins, and then now and again."""

    def __init__(self) -> None:
        self._doing, self._due_s = "", 0.0

    def __call__(self, doing: str, done: int, total: int | None) -> None:
        if doing != self._doing or time.monotonic() >= self._due_s:
            self._doing, self._due_s = doing, time.monotonic() + _LOG_EVERY_S
            print(_progress_text(doing, done, total), file=sys.stderr, flush=True)


def _progress_text(doing: str, done: int, total: int | None) -> str:
    return f"{doing}: {done:,}{f' of {total:,}' if total else ''} rows"
