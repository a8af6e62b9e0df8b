"""A host's own clocks. Neither tells the universe's time; TrueTime is built from them."""

import time
import uuid
from pathlib import Path
from typing import Protocol

MICROSECOND_NS = 1_000
MILLISECOND_NS = 1_000_000
SECOND_NS = 1_000_000_000


class Clock(Protocol):
    @property
    def boot_id(self) -> bytes:
        """Sixteen bytes. Raw readings compare only while this stays the same."""

    def raw_ns(self) -> int:
        """A counter that nothing steps or slews, shared by the processes of one host."""

    def wall_ns(self) -> int:
        """The host's opinion of UTC, which may jump either way."""


class SystemClock:
    def __init__(self) -> None:
        self.boot_id = uuid.UUID(Path("/proc/sys/kernel/random/boot_id").read_text().strip()).bytes

    def raw_ns(self) -> int:
        return time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)

    def wall_ns(self) -> int:
        return time.time_ns()
