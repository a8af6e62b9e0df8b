"""A few bytes of memory that one process of a host writes and the others read."""

import mmap
import os
import time
from pathlib import Path
from typing import Protocol

MAPPING_BYTES = 128
_LOOK_AGAIN_S = 0.05


class ReadableMapping(Protocol):
    def read(self) -> bytes | None:
        """A copy of all the bytes, which a concurrent write may tear. None if there are none."""


class WritableMapping(ReadableMapping, Protocol):
    def write(self, offset: int, data: bytes) -> None: ...


class MemoryMapping:
    """For one process alone."""

    def __init__(self) -> None:
        self._memory = bytearray(MAPPING_BYTES)

    def read(self) -> bytes:
        return bytes(self._memory)

    def write(self, offset: int, data: bytes) -> None:
        self._memory[offset : offset + len(data)] = data


class MappedFileReader:
    """Needs only read access. The file may appear, vanish or be replaced at any time."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._memory: mmap.mmap | None = None
        self._mapped: os.stat_result | None = None
        self._look_at_s = 0.0

    def read(self) -> bytes | None:
        if (now_s := time.monotonic()) >= self._look_at_s:
            self._look_at_s = now_s + _LOOK_AGAIN_S
            self._follow_path()
        memory = self._memory
        return None if memory is None else memory[:]

    def _follow_path(self) -> None:
        # An old mapping is left for the collector to close, as another thread may be reading it.
        try:
            found = self._path.stat()
            if found.st_size < MAPPING_BYTES:
                self._memory = self._mapped = None
            elif self._mapped is None or not os.path.samestat(found, self._mapped):
                with self._path.open("rb") as file:
                    self._memory = mmap.mmap(file.fileno(), MAPPING_BYTES, prot=mmap.PROT_READ)
                    self._mapped = os.fstat(file.fileno())
        except (OSError, ValueError):
            self._memory = self._mapped = None


class MappedFileWriter:
    """Creates the file, or takes it over as it is: readers keep their mapping across a restart."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._look_at_s = 0.0
        self._map()

    def read(self) -> bytes:
        return self._memory[:]

    def write(self, offset: int, data: bytes) -> None:
        if time.monotonic() >= self._look_at_s:
            self._look_at_s = time.monotonic() + _LOOK_AGAIN_S
            if not self._is_at_path():
                self._map()
        self._memory[offset : offset + len(data)] = data

    def close(self) -> None:
        self._memory.close()

    def _is_at_path(self) -> bool:
        try:
            found = self._path.stat()
        except FileNotFoundError:
            return False
        return os.path.samestat(found, self._mapped) and found.st_size >= MAPPING_BYTES

    def _map(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o644)
        try:
            # Allocated now, so that a full disk is an error here and not a SIGBUS later.
            os.posix_fallocate(descriptor, 0, MAPPING_BYTES)
            self._memory = mmap.mmap(descriptor, MAPPING_BYTES)
            self._mapped = os.fstat(descriptor)
        finally:
            os.close(descriptor)
        self._look_at_s = time.monotonic() + _LOOK_AGAIN_S
