"""A universe that lasts as long as a block, for the demo and for applications' tests."""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, NamedTuple

from truespan.errors import Unavailable
from truespan.security.choice import PLAIN_TEXT, SERVER_NAME, TLS_DIR

_READY = "ready on "
_STOP_S = 30
_WAITS = 9
"""`up` says every ten seconds what it is waiting for."""


class Throwaway(NamedTuple):
    endpoints: list[str]
    """On loopback, and in plain text."""
    supervisor: "subprocess.Popen[str]"


@contextlib.contextmanager
def throwaway_universe(folder: Path, zones: int) -> Iterator[Throwaway]:
    flags = f"--zones={zones}", f"--dir={folder}", "--port=0", "--until-input-ends"
    for_another_universe = {TLS_DIR, SERVER_NAME, PLAIN_TEXT}
    with subprocess.Popen(
        [sys.executable, "-P", "-m", "truespan", "up", *flags],
        env={name: text for name, text in os.environ.items() if name not in for_another_universe},
        stdin=subprocess.PIPE,  # It closes however this process ends.
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        process_group=0,
    ) as up:
        try:
            assert up.stdout is not None
            yield Throwaway(_endpoints_once_ready(up.stdout), up)
        finally:
            up.terminate()
            up.communicate(timeout=_STOP_S)


def _endpoints_once_ready(output: IO[str]) -> list[str]:
    said = ""
    for line in output:
        if line.startswith(_READY):
            return line.removeprefix(_READY).strip().split(", ")
        said += line
        if said.count("waiting:") == _WAITS:
            break
    raise Unavailable(f"`truespan up` did not start:\n{said}")
