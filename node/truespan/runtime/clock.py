"""A host's own clocks. None tells the universe's time; TrueTime is built from them."""

import functools
import time
import uuid
from pathlib import Path
from typing import Protocol

MICROSECOND_NS = 1_000
MILLISECOND_NS = 1_000_000
SECOND_NS = 1_000_000_000

# Suspended time is counted in these steps, so that every process of a host gets the same number.
_SUSPENSION_STEP_NS = 100 * MILLISECOND_NS


class Clock(Protocol):
    @property
    def boot_id(self) -> bytes:
        """Sixteen bytes. Raw readings compare only while this stays the same.

        The raw clock stands still while the machine is suspended, so waking counts as a new boot.
        """

    def raw_ns(self) -> int:
        """A counter that nothing steps or slews, shared by the processes of one host."""

    def uptime_ns(self) -> int:
        """A counter that may be slewed, and that runs on while the machine is suspended."""

    def wall_ns(self) -> int:
        """The host's opinion of UTC, which may jump either way."""


class SystemClock:
    def __init__(self) -> None:
        self._boot = uuid.UUID(Path("/proc/sys/kernel/random/boot_id").read_text().strip()).int
        # Not methods, since a Python frame would cost more than the reading.
        self.raw_ns = functools.partial(time.clock_gettime_ns, time.CLOCK_MONOTONIC_RAW)
        self.uptime_ns = functools.partial(time.clock_gettime_ns, time.CLOCK_BOOTTIME)

    @property
    def boot_id(self) -> bytes:
        return (self._boot ^ self._suspended_steps() % (1 << 64)).to_bytes(16)

    def wall_ns(self) -> int:
        return time.time_ns()

    def _suspended_steps(self) -> int:
        """The uptime and the monotonic clock differ by exactly the time spent suspended."""
        for _ in range(100):
            before_ns, uptime_ns, after_ns = self._awake_ns(), self.uptime_ns(), self._awake_ns()
            steps = round((uptime_ns - after_ns) / _SUSPENSION_STEP_NS)
            if steps == round((uptime_ns - before_ns) / _SUSPENSION_STEP_NS):
                break  # Otherwise we were descheduled between the readings.
        return steps

    @staticmethod
    def _awake_ns() -> int:
        return time.clock_gettime_ns(time.CLOCK_MONOTONIC)
