"""Where an export goes."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO


def folder_of(file: Path) -> Path | None:
    """None if it is a stream, which is written as it is and not replaced."""
    if _is_standard_output(file) or (file.exists() and not file.is_file()):
        return None
    return Path(os.path.realpath(file)).parent


@contextlib.contextmanager
def whole_or_not_at_all(file: Path) -> Iterator[TextIO]:
    """A file that was there is kept until the new one is complete. `-` is standard output."""
    if folder_of(file) is None:
        is_stdout = _is_standard_output(file)
        where = sys.stdout.fileno() if is_stdout else file
        with open(where, "w", encoding="utf-8", newline="", closefd=not is_stdout) as stream:
            yield stream
        return
    file = Path(os.path.realpath(file))
    draft = file.with_name(f".{file.name}.{os.getpid()}.part")
    try:
        with draft.open("x", encoding="utf-8", newline="") as stream:
            if file.exists():
                draft.chmod(file.stat().st_mode)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def _is_standard_output(file: Path) -> bool:
    """By any name. `/dev/stdout >> all.csv` leads to a file that must be added to."""
    with contextlib.suppress(OSError):
        return str(file) == "-" or os.path.samestat(file.stat(), os.fstat(sys.stdout.fileno()))
    return False
