"""TrueTime as the database sees it: an interval that contains the present."""

import asyncio
from abc import ABC, abstractmethod
from typing import NamedTuple

from truespan.errors import Unavailable
from truespan.runtime.clock import SECOND_NS

_RETRY_S = 0.02


class Interval(NamedTuple):
    """Nanoseconds since the Unix epoch."""

    earliest: int
    latest: int

    @property
    def epsilon_ns(self) -> int:
        return (self.latest - self.earliest) // 2


class TimeUnavailable(Unavailable):
    """This host cannot bound the time just now."""


class TrueTime(ABC):
    @abstractmethod
    def now(self) -> Interval:
        """If `a = now()` returns before `b = now()` is called, anywhere, `a.earliest < b.latest`.

        Raises `TimeUnavailable` where that cannot be promised.
        """

    def after(self, timestamp_ns: int) -> bool:
        """Whether the timestamp has certainly passed."""
        return self.now().earliest > timestamp_ns

    def before(self, timestamp_ns: int) -> bool:
        """Whether the timestamp has certainly not come."""
        return self.now().latest < timestamp_ns

    async def wait_until_after(self, timestamp_ns: int) -> None:
        """Returns once `after(timestamp_ns)`, riding out any spell with no time."""
        while True:
            try:
                remaining_ns = timestamp_ns - self.now().earliest
            except TimeUnavailable:
                await asyncio.sleep(_RETRY_S)
                continue
            if remaining_ns < 0:
                return
            await asyncio.sleep((remaining_ns + 1) / SECOND_NS)
