"""Keeps child processes running, and never leaves one behind."""

import ctypes
import os
import signal
import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

_PR_SET_PDEATHSIG = 1
_FIRST_PAUSE_S = 0.2
_LONGEST_PAUSE_S = 10.0
_HEALTHY_RUN_S = 10.0
_STOP_LIMIT_S = 10.0
_LOG_LIMIT_BYTES = 16 << 20


@dataclass(frozen=True)
class Death:
    name: str
    status: int
    """As `subprocess` gives it: negative for a signal."""
    last_words: str

    def __str__(self) -> str:
        if self.status < 0:
            return f"{self.name} was killed by signal {-self.status}"
        return f"{self.name} exited with status {self.status}: {self.last_words}"


class Child:
    def __init__(self, name: str, command: Sequence[str], log: Path) -> None:
        self.name = name
        self._command = command
        self._log = log
        self._process: subprocess.Popen[bytes] | None = None
        self._start_at = 0.0
        self._pause_s = _FIRST_PAUSE_S

    def tend(self) -> Death | None:
        """Starts the process when that is due. Reports each death once."""
        now = time.monotonic()
        if self._process is None:
            if now >= self._start_at:
                self._start_at, self._process = now, self._spawn()
            return None
        if (status := self._process.poll()) is None:
            return None
        if now - self._start_at > _HEALTHY_RUN_S:
            self._pause_s = _FIRST_PAUSE_S
        self._process, self._start_at = None, now + self._pause_s
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        return Death(self.name, status, _last_line(self._log))

    def is_running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def terminate(self) -> None:
        if self._process is not None:
            self._process.terminate()
            self._process.send_signal(signal.SIGCONT)  # A paused process cannot act on it.

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()

    def _spawn(self) -> subprocess.Popen[bytes]:
        self._log.parent.mkdir(exist_ok=True)
        if self._log.exists() and self._log.stat().st_size > _LOG_LIMIT_BYTES:
            self._log.replace(f"{self._log}.1")
        with self._log.open("ab") as log:
            return subprocess.Popen(
                self._command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                process_group=0,  # Ctrl-C is for us alone: we stop them in order.
                preexec_fn=_dying_with(os.getpid()),
            )


def stop_all(children: Sequence[Child], hurried: Callable[[], bool]) -> None:
    """Asks first. Kills whatever is left at the time limit, or once `hurried`."""
    for child in children:
        child.terminate()
    deadline = time.monotonic() + _STOP_LIMIT_S
    while any(map(Child.is_running, children)) and time.monotonic() < deadline and not hurried():
        time.sleep(0.02)
    for child in children:
        child.kill()


def _dying_with(parent: int) -> Callable[[], None]:
    """Code to run between fork and exec, which is safe only because we have no threads."""
    prctl = ctypes.CDLL(None).prctl

    def arrange() -> None:
        prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
        if os.getppid() != parent:  # It died before the kernel knew to tell us.
            os._exit(1)

    return arrange


def _last_line(log: Path) -> str:
    try:
        with log.open("rb") as file:
            file.seek(max(0, log.stat().st_size - 4096))
            tail = file.read().decode(errors="replace")
    except OSError as error:
        return f"{log}: {error.strerror}"
    return tail.strip().rpartition("\n")[2].removeprefix("error: ")
