"""What one host knows of a timeline: bounds at one reading of its own raw clock."""

from collections.abc import Sequence
from typing import NamedTuple, Self

from truespan.truetime.interval import Interval
from truespan.truetime.timing import Drift


class Stamp(NamedTuple):
    """A reading of the sender's raw clock. Echoed back, it bounds the round trip."""

    boot_id: bytes
    raw_ns: int

    def after(self, held_ns: int, drift: Drift) -> "Stamp":
        """A reading that the sender's clock has certainly reached, `held_ns` after this arrived."""
        return Stamp(self.boot_id, self.raw_ns + drift.at_least(held_ns))

    def is_before(self, now: "Stamp") -> bool:
        return self.boot_id == now.boot_id and self.raw_ns <= now.raw_ns


class Sample(NamedTuple):
    epoch: int
    raw_ns: int
    earliest: int
    latest: int

    @classmethod
    def measure(
        cls, epoch: int, reading: Interval, asked_ns: int, raw_ns: int, drift: Drift
    ) -> Self:
        """The reading was taken at some moment between `asked_ns` and `raw_ns`: assume no more."""
        latest = reading.latest + drift.at_most(raw_ns - asked_ns)
        return cls(epoch, raw_ns, reading.earliest, latest)

    @property
    def bounds(self) -> Interval:
        return Interval(self.earliest, self.latest)

    def at(self, raw_ns: int, drift: Drift) -> Interval:
        age_ns = raw_ns - self.raw_ns
        assert age_ns >= 0, "the raw clock ran backward"
        return Interval(self.earliest + drift.at_least(age_ns), self.latest + drift.at_most(age_ns))

    def refined_by(self, older: "Sample | None", drift: Drift) -> "Sample | None":
        """Keeps the tighter of each bound, so one quick trip each way outweighs many slow ones.

        None means that the two contradict each other: some clock broke its rate bound.
        """
        if older is None or older.epoch != self.epoch:
            return self
        common = intersection([self.bounds, older.at(self.raw_ns, drift)])
        return common and Sample(self.epoch, self.raw_ns, *common)


def intersection(intervals: Sequence[Interval]) -> Interval | None:
    common = Interval(max(i.earliest for i in intervals), min(i.latest for i in intervals))
    return common if common.earliest <= common.latest else None


def gap_ns(one: Interval, other: Interval) -> int:
    """Zero if they have a point in common."""
    return max(0, one.earliest - other.latest, other.earliest - one.latest)


def hull(intervals: Sequence[Interval]) -> Interval:
    return Interval(min(i.earliest for i in intervals), max(i.latest for i in intervals))
