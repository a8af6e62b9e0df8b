"""`now()` from the shared segment: two clock readings and two additions."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry, Gauge

from truespan.errors import NewerFormat
from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS, Clock
from truespan.runtime.mapping import ReadableMapping
from truespan.truetime.interval import Interval, TimeUnavailable, TrueTime
from truespan.truetime.segment import WITHDRAWN, Publication, parse
from truespan.truetime.timing import widening_ns

UNDER_SUSPICION = "the SLA tester has taken this host out of service: a clock broke its bound"

_WINDOW_NS = 10 * MILLISECOND_NS
_CLOSED = (-1, -1, 0, 0)
_new_tuple = tuple.__new__  # Twice as fast as a NamedTuple's own constructor.


class SegmentTime(TrueTime):
    """A sample is sound until it expires, whatever is published later. So the segment is read only
    once in each short window, with the widening of the window's end applied throughout: reading
    late, or keeping the last sample when a write is under way, can only widen the interval.
    """

    def __init__(
        self, clock: Clock, segment: ReadableMapping, universe_id: Callable[[], bytes | None]
    ) -> None:
        self._clock = clock
        self._raw_ns = clock.raw_ns
        self._uptime_ns = clock.uptime_ns
        self._segment = segment
        self._universe_id = universe_id
        self._trusted: Publication | None = None
        self._barred: str | None = None
        # Its end on two clocks, and each bound's offset from the raw one. Threads share the tuple.
        self._window = _CLOSED

    def now(self) -> Interval:
        ends_ns, ends_uptime_ns, to_earliest_ns, to_latest_ns = self._window
        raw_ns = self._raw_ns()
        # Only the uptime shows that the machine was suspended in the middle of the window.
        if raw_ns < ends_ns and self._uptime_ns() < ends_uptime_ns:
            return _new_tuple(Interval, (raw_ns + to_earliest_ns, raw_ns + to_latest_ns))
        return self._open_window()

    def bar(self, reason: str | None) -> None:
        """While there is a reason, `now()` raises it."""
        self._barred, self._window = reason, _CLOSED

    def _open_window(self) -> Interval:
        ends_uptime_ns = self._uptime_ns() + _WINDOW_NS
        problem = "the time on this host has expired: its timeslave has not reached its source"
        try:
            self._trusted = self._read_segment()
        except (TimeUnavailable, NewerFormat) as error:
            problem = str(error)
        trusted = self._trusted
        raw_ns = self._raw_ns()  # After the segment, so that it is not before the sample.
        if self._barred is not None:
            raise TimeUnavailable(self._barred)
        if trusted is None or trusted.boot_id != self._clock.boot_id:
            raise TimeUnavailable(problem)
        if not trusted.sample.raw_ns <= raw_ns < trusted.expires_ns:
            raise TimeUnavailable(UNDER_SUSPICION if trusted.expires_ns == WITHDRAWN else problem)
        _, sampled_ns, earliest, latest = trusted.sample
        ends_ns = min(raw_ns + _WINDOW_NS, trusted.expires_ns)
        margin_ns = widening_ns(ends_ns - sampled_ns, trusted.widening_ppm)
        to_earliest_ns = earliest - sampled_ns - margin_ns
        to_latest_ns = latest - sampled_ns + margin_ns
        self._window = (ends_ns, ends_uptime_ns, to_earliest_ns, to_latest_ns)
        if self._barred is not None:  # By another thread, a moment ago.
            self._window = _CLOSED
        return Interval(raw_ns + to_earliest_ns, raw_ns + to_latest_ns)

    def _read_segment(self) -> Publication:
        if (universe_id := self._universe_id()) is None:
            raise TimeUnavailable("this server has not yet joined a universe")
        publication = parse(self._segment.read())
        if publication.boot_id != self._clock.boot_id:
            raise TimeUnavailable("the time segment is from before this host rebooted or woke")
        if publication.universe_id != universe_id:
            raise TimeUnavailable("the time segment belongs to another universe")
        return publication


def register_metrics(truetime: TrueTime, metrics: CollectorRegistry) -> None:
    def epsilon_s() -> float | None:
        try:
            return truetime.now().epsilon_ns / SECOND_NS
        except TimeUnavailable:
            return None

    Gauge(
        "true_time_is_available", "1 while this host can bound the time.", registry=metrics
    ).set_function(lambda: epsilon_s() is not None)
    Gauge(
        "true_time_interval_uncertainty",
        "Epsilon, half the width of the TrueTime interval, in seconds. NaN with no time.",
        registry=metrics,
    ).set_function(lambda: float("nan") if (seconds := epsilon_s()) is None else seconds)
