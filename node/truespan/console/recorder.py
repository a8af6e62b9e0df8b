"""One server's last ten minutes: its time, its commits, its slow queries and its lock conflicts."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import msgspec
from prometheus_client import Histogram

from truespan.placement.identity import name_of
from truespan.runtime.clock import SECOND_NS, Clock
from truespan.runtime.slowest import Slowest, Tally
from truespan.tablet.metrics import TabletMetrics
from truespan.truetime.interval import TimeUnavailable, TrueTime
from truespan.truetime.server import TimeStatus

WINDOW_S = 600
LISTED = 20


class Moment(msgspec.Struct, array_like=True, frozen=True):
    """Dated by its age, since a server with no TrueTime still has a history to show."""

    age_s: float
    epsilon_ns: int | None
    """The widest since the moment before, or None if there was no time."""
    primary: str | None
    commits: int
    """Those decided here since the moment before. The seconds are their sums."""
    lock_s: float
    paxos_s: float
    wait_s: float


class Activity(msgspec.Struct, frozen=True):
    moments: list[Moment]
    queries: list[tuple[tuple[str, str], Tally]]
    """By database and text."""
    conflicts: list[tuple[tuple[bytes, bool], Tally]]
    """By the first key asked for, and whether a range began there."""


class _Sample(NamedTuple):
    raw_ns: int
    epsilon_ns: int | None
    primary: str | None
    commits: int
    seconds: tuple[float, ...]


class Recorder:
    def __init__(
        self,
        clock: Clock,
        truetime: TrueTime,
        time_status: Callable[[], TimeStatus],
        tablets: TabletMetrics,
        queries: Slowest[tuple[str, str]],
    ) -> None:
        self._clock = clock
        self._truetime = truetime
        self._time_status = time_status
        self._tablets = tablets
        self._queries = queries
        self._samples: deque[_Sample] = deque(maxlen=WINDOW_S)

    async def run(self) -> None:
        while True:
            self._samples.append(self._sample())
            await asyncio.sleep(1)

    async def activity(self, step_s: int) -> Activity:
        """With a moment for each `step_s`, so that a large universe's overview stays small."""
        now_ns, samples = self._clock.raw_ns(), list(self._samples)
        ends = reversed(range(len(samples) - 1, 0, -step_s))
        moments = [_moment(samples[max(0, end - step_s) : end + 1], now_ns) for end in ends]
        queries, conflicts = self._queries.recent(LISTED), self._tablets.conflicts.recent(LISTED)
        return Activity(moments, list(queries.items()), list(conflicts.items()))

    def _sample(self) -> _Sample:
        try:
            epsilon_ns: int | None = self._truetime.now().epsilon_ns
        except TimeUnavailable:
            epsilon_ns = None
        primary, tablets = self._time_status().primary, self._tablets
        phases = map(_totals, (tablets.lock_wait, tablets.replication, tablets.commit_wait))
        counts, seconds = zip(*phases, strict=True)
        return _Sample(
            self._clock.raw_ns(), epsilon_ns, primary and name_of(primary), counts[0], seconds
        )


def _moment(samples: list[_Sample], now_ns: int) -> Moment:
    before, after = samples[0], samples[-1]
    epsilons_ns = [each.epsilon_ns for each in samples[1:] if each.epsilon_ns is not None]
    return Moment(
        round((now_ns - after.raw_ns) / SECOND_NS, 1),
        max(epsilons_ns) if len(epsilons_ns) == len(samples) - 1 else None,
        after.primary,
        after.commits - before.commits,
        *(round(b - a, 6) for a, b in zip(before.seconds, after.seconds, strict=True)),
    )


def _totals(histogram: Histogram) -> tuple[int, float]:
    [family] = histogram.collect()
    values = {sample.name.removeprefix(family.name): sample.value for sample in family.samples}
    return int(values["_count"]), values["_sum"]
