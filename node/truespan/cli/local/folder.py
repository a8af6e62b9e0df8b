"""The folder of a local universe.

universe.json   its shape, with a format version
lock            held by the `truespan up` that runs it
servers/NAME/   each spanserver's data
logs/NAME.log   each process's log
settings.json   written afresh at each start
time.segment    the timeslave's shared segment
"""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

import msgspec

from truespan.cli.local.shape import Shape
from truespan.errors import FailedPrecondition, check_format

VERSION = 1


class _Versioned(msgspec.Struct):
    version: int


class _Record(_Versioned):
    shape: Shape


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path.expanduser().absolute()
        self.settings = self.path / "settings.json"
        self.time_segment = self.path / "time.segment"
        self.servers = self.path / "servers"
        self.logs = self.path / "logs"
        self._record = self.path / "universe.json"

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        """The kernel frees the lock when we end, however we end, so it is never stale."""
        if self.path.exists() and not self.path.is_dir():
            raise FailedPrecondition(f"{self.path} is not a folder")
        self.path.mkdir(parents=True, exist_ok=True)
        with (self.path / "lock").open("a+") as lock:
            lock.seek(0)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise FailedPrecondition(
                    f"{self.path} is in use by another universe (pid {lock.read().strip()}); "
                    "stop it, or use another --dir"
                ) from None
            lock.truncate()
            print(os.getpid(), file=lock, flush=True)
            yield

    def read_shape(self) -> Shape | None:
        try:
            data = self._record.read_bytes()
        except FileNotFoundError:
            if any(self.servers.glob("*")):
                raise FailedPrecondition(
                    f"{self.servers} is not empty, but {self._record.name} is missing; "
                    "restore it, or use another --dir"
                ) from None
            return None
        try:
            version = msgspec.json.decode(data, type=_Versioned).version
            check_format(str(self._record), version, VERSION)
            return msgspec.json.decode(data, type=_Record).shape
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise FailedPrecondition(f"{self._record} is damaged: {error}") from None

    def write_shape(self, shape: Shape) -> None:
        """Durably, because the data that servers are about to write cannot be opened without it."""
        draft = self._record.with_suffix(".new")
        draft.write_bytes(msgspec.json.format(msgspec.json.encode(_Record(VERSION, shape))) + b"\n")
        _sync(draft)
        draft.replace(self._record)
        _sync(self.path)


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
