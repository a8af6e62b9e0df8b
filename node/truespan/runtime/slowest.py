"""What took longest in the last few minutes, in bounded memory."""

from collections.abc import Callable, Hashable, Iterable
from typing import Generic, TypeVar

import msgspec

from truespan.runtime.clock import SECOND_NS

Subject = TypeVar("Subject", bound=Hashable)

_MINUTES = 10
_MINUTE_NS = 60 * SECOND_NS
_KEPT_PER_MINUTE = 50


class Tally(msgspec.Struct, gc=False):
    count: int = 0
    failures: int = 0
    total_ns: int = 0
    longest_ns: int = 0

    def absorb(self, other: "Tally") -> None:
        self.count += other.count
        self.failures += other.failures
        self.total_ns += other.total_ns
        self.longest_ns = max(self.longest_ns, other.longest_ns)


class Slowest(Generic[Subject]):
    """Among many subjects the quickest are forgotten, so a tally's count may fall short."""

    def __init__(self, raw_ns: Callable[[], int], failure_ns: int = 0) -> None:
        """In the ranking, each failure counts as `failure_ns` more."""
        self.raw_ns = raw_ns
        self._failure_ns = failure_ns
        self._minutes: dict[int, dict[Subject, Tally]] = {}

    def note(self, subject: Subject, started_ns: int, failures: int = 0) -> None:
        now_ns = self.raw_ns()
        minute, took_ns = now_ns // _MINUTE_NS, now_ns - started_ns
        if (tallies := self._minutes.get(minute)) is None:
            self._forget_before(minute)
            tallies = self._minutes[minute] = {}
        if (tally := tallies.get(subject)) is None:
            if len(tallies) == 2 * _KEPT_PER_MINUTE:
                tallies = self._minutes[minute] = _worst(
                    tallies, _KEPT_PER_MINUTE, self._failure_ns
                )
            tally = tallies[subject] = Tally()
        tally.count += 1
        tally.failures += failures
        tally.total_ns += took_ns
        if took_ns > tally.longest_ns:
            tally.longest_ns = took_ns

    def recent(self, limit: int) -> dict[Subject, Tally]:
        self._forget_before(self.raw_ns() // _MINUTE_NS)
        return merged((each.items() for each in self._minutes.values()), limit, self._failure_ns)

    def _forget_before(self, minute: int) -> None:
        self._minutes = {at: kept for at, kept in self._minutes.items() if at > minute - _MINUTES}


def merged(
    lists: Iterable[Iterable[tuple[Subject, Tally]]], limit: int, failure_ns: int = 0
) -> dict[Subject, Tally]:
    """The worst first."""
    sums: dict[Subject, Tally] = {}
    for each in lists:
        for subject, tally in each:
            sums.setdefault(subject, Tally()).absorb(tally)
    return _worst(sums, limit, failure_ns)


def _worst(tallies: dict[Subject, Tally], limit: int, failure_ns: int) -> dict[Subject, Tally]:
    ranked = sorted(tallies.items(), key=lambda e: -e[1].longest_ns - e[1].failures * failure_ns)
    return dict(ranked[:limit])
