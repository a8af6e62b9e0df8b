"""Where an export goes."""

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO


@contextlib.contextmanager
def whole_or_not_at_all(file: Path) -> Iterator[TextIO]:
    """A file that was there is kept until the new one is complete. `-` is standard output."""
    if str(file) == "-" or (file.exists() and not file.is_file()):
        is_stdout = str(file) == "-"
        where = sys.stdout.fileno() if is_stdout else file
        with open(where, "w", encoding="utf-8", newline="", closefd=not is_stdout) as stream:
            yield stream
        return
    file = file.resolve()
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
