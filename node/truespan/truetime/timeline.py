"""An epoch's time: the primary's raw clock plus an offset, slewed toward UTC and never stepped."""

from truespan.runtime.clock import SECOND_NS
from truespan.truetime.interval import Interval
from truespan.truetime.sample import Sample
from truespan.truetime.timing import HOLDOVER_NS, MAX_SLEW_PPM, MILLION, Drift

_CORRECT_OVER_NS = 2 * SECOND_NS


class Timeline:
    def __init__(self, raw_ns: int, start: Interval, drift: Drift) -> None:
        """Runs from `start.latest`, and answers for all of `start` until a holdover has passed."""
        self._raw_ns = raw_ns
        self._time_ns = start.latest
        self._slew_ppm = 0
        self._drift = drift
        self._inherited = Sample(0, raw_ns, *start)
        is_point = start.earliest == start.latest
        self._narrows_at_ns = raw_ns + (0 if is_point else drift.at_most(HOLDOVER_NS))

    def read(self, raw_ns: int) -> Interval:
        time_ns = self._time_at(raw_ns)
        if raw_ns < self._narrows_at_ns:
            # Some host may still hold an old sample, and we must not pass its `latest`.
            return Interval(self._inherited.at(raw_ns, self._drift).earliest, time_ns)
        return Interval(time_ns, time_ns)

    def steer(self, raw_ns: int, wall_ns: int) -> None:
        self._time_ns, self._raw_ns = self._time_at(raw_ns), raw_ns
        wanted_ppm = (wall_ns - self._time_ns) * MILLION // _CORRECT_OVER_NS
        self._slew_ppm = max(-MAX_SLEW_PPM, min(MAX_SLEW_PPM, wanted_ppm))

    def _time_at(self, raw_ns: int) -> int:
        elapsed_ns = raw_ns - self._raw_ns
        return self._time_ns + elapsed_ns + elapsed_ns * self._slew_ppm // MILLION
