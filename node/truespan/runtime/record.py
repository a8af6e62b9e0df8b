"""One small value that is replaced whole and survives a crash."""

import asyncio
import errno
import os
from pathlib import Path
from typing import Protocol

_RETRY_S = 0.5


class Record(Protocol):
    def read(self) -> bytes | None:
        """The durable value, or None if there has never been one."""

    async def write(self, value: bytes) -> None:
        """Returns once durable. A crash leaves the old value or the new. One write at a time."""


class FileRecord:
    def __init__(self, path: Path) -> None:
        self._path = path

    def read(self) -> bytes | None:
        try:
            value = self._path.read_bytes()
        except FileNotFoundError:
            return None
        # The last process may have died between its rename and its sync.
        sync_folder(self._path.parent)
        return value

    async def write(self, value: bytes) -> None:
        while True:
            try:
                return await asyncio.to_thread(self._replace, value)
            except OSError as error:
                # A full disk is only a slow one: nothing has been promised on this write yet.
                if error.errno != errno.ENOSPC:
                    raise
            await asyncio.sleep(_RETRY_S)

    def _replace(self, value: bytes) -> None:
        draft = self._path.with_name(f"{self._path.name}.new")
        with draft.open("wb") as file:
            file.write(value)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self._path)
        sync_folder(self._path.parent)


def sync_folder(path: Path) -> None:
    folder = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
