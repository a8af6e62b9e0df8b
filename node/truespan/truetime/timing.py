"""The protocol's durations, and how far two clocks can disagree about one."""

from typing import Self

from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS

# Safety needs every process to agree on these three: changing one changes the wire version.
LEASE_NS = 1_500 * MILLISECOND_NS
HOLDOVER_NS = 5 * SECOND_NS
MAX_SLEW_PPM = 250

# How long a clock that broke its bound must keep it before it is trusted again.
PROBATION_NS = 10 * SECOND_NS

MILLION = 1_000_000


class Drift:
    """Bounds what any other raw clock, or any timeline, counts while this clock counts a span."""

    def __init__(self, drift_ppm: int) -> None:
        # The worst case is a fast primary, slewing forward, seen from a slow clock.
        fastest = (MILLION + drift_ppm) * (MILLION + MAX_SLEW_PPM) // (MILLION - drift_ppm)
        self.widening_ppm = fastest + 1 - MILLION

    @classmethod
    def from_utc(cls, drift_ppm: int) -> Self:
        """Bounds what UTC counts instead. It neither drifts nor slews: only our error counts."""
        drift = cls(drift_ppm)
        drift.widening_ppm = MILLION * MILLION // (MILLION - drift_ppm) + 1 - MILLION
        return drift

    def at_most(self, span_ns: int) -> int:
        return span_ns + widening_ns(span_ns, self.widening_ppm)

    def at_least(self, span_ns: int) -> int:
        return max(0, span_ns - widening_ns(span_ns, self.widening_ppm))


def widening_ns(span_ns: int, widening_ppm: int) -> int:
    return span_ns * widening_ppm // MILLION + 1
