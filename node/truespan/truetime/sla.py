"""The SLA tester: the only way into the segment, and the judge of this host's clock.

While every clock keeps its bound, a new sample overlaps the last. So one that does not is proof of
a broken clock, though not of whose. The host's time is withdrawn at once, and comes back when its
samples have agreed for a probation, or when a new primary shows that the old one was at fault.
"""

import contextlib
import logging

from prometheus_client import CollectorRegistry, Counter

from truespan.errors import NewerFormat
from truespan.runtime.clock import MILLISECOND_NS, Clock
from truespan.runtime.mapping import WritableMapping
from truespan.truetime.interval import TimeUnavailable
from truespan.truetime.sample import Sample, gap_ns
from truespan.truetime.segment import WITHDRAWN, Publication, parse, publish
from truespan.truetime.timing import PROBATION_NS, Drift

log = logging.getLogger(__name__)


def violation_counter(metrics: CollectorRegistry, *kinds: str) -> Counter:
    counter = Counter(
        "sla_tester_violation_count",
        "Times that a clock was caught outside its bounds.",
        ["kind"],
        registry=metrics,
    )
    for kind in kinds:
        counter.labels(kind)  # From zero, or Prometheus would not see the first as an increase.
    return counter


class SlaTester:
    def __init__(
        self,
        clock: Clock,
        segment: WritableMapping,
        drift: Drift,
        metrics: CollectorRegistry,
        added_epsilon_ns: int,
    ) -> None:
        self._clock = clock
        self._segment = segment
        self._drift = drift
        self._added_epsilon_ns = added_epsilon_ns
        self._violations = violation_counter(metrics, "rate", "suspension")
        self._boot_id = clock.boot_id
        self._has_published = False
        self._held: Publication | None = None
        self._before_violation: Publication | None = None
        self._probation_ends_ns: int | None = None
        # A restart neither hides a jump of the clock nor cuts a probation short.
        with contextlib.suppress(TimeUnavailable, NewerFormat):
            if (left := parse(segment.read())).boot_id == self._boot_id:
                self._held = left
                if left.expires_ns == WITHDRAWN:
                    self._probation_ends_ns = clock.raw_ns() + PROBATION_NS

    @property
    def is_on_probation(self) -> bool:
        return self._probation_ends_ns is not None

    @property
    def universe_id(self) -> bytes | None:
        return self._held and self._held.universe_id

    def live(self) -> Publication | None:
        """The last that this process was offered, until it expires, even if it is withheld."""
        self._notice_suspension()
        held = self._held if self._has_published else None
        return held if held and self._clock.raw_ns() < held.expires_ns else None

    def offer(self, boot_id: bytes, universe_id: bytes, sample: Sample, expires_ns: int) -> None:
        self._notice_suspension()
        if boot_id != self._boot_id:
            return
        held = self._held if self.universe_id == universe_id else None
        if self._is_vindicated_by(sample):
            self._end_probation("a new primary agrees with this host, so the old one was at fault")
        elif held and (apart_ns := self._contradiction_ns(sample, held)):
            self._withdraw(held, sample.raw_ns, apart_ns)
        else:
            if held and held.sample.epoch == sample.epoch:
                sample = sample.refined_by(held.sample, self._drift) or sample
                expires_ns = max(expires_ns, held.expires_ns)
            if self._probation_ends_ns is not None and sample.raw_ns >= self._probation_ends_ns:
                self._end_probation("its clock has kept its bound for the whole probation")
        self._held = Publication(boot_id, universe_id, sample, expires_ns, self._drift.widening_ppm)
        self._publish(self._held)

    def _contradiction_ns(self, sample: Sample, held: Publication) -> int:
        # An epoch's timeline is bounded for ever, but the next is bound to it only for a holdover.
        if sample.epoch != held.sample.epoch and sample.raw_ns >= held.expires_ns:
            return 0
        return gap_ns(sample.bounds, held.sample.at(sample.raw_ns, self._drift))

    def _is_vindicated_by(self, sample: Sample) -> bool:
        before = self._before_violation
        return (
            before is not None
            and sample.epoch > before.sample.epoch
            and sample.raw_ns < before.expires_ns
            and not self._contradiction_ns(sample, before)
        )

    def _withdraw(self, held: Publication, raw_ns: int, apart_ns: int) -> None:
        self._violations.labels("rate").inc()
        if not self.is_on_probation:
            self._before_violation = held
            log.error(
                "taking this host out of service: its clock or its source's has stopped, jumped "
                "or drifted beyond the bound, by at least %.3f ms",
                apart_ns / MILLISECOND_NS,
            )
        self._probation_ends_ns = raw_ns + PROBATION_NS

    def _end_probation(self, reason: str) -> None:
        log.warning("returning this host to service: %s", reason)
        self._probation_ends_ns = self._before_violation = None

    def _notice_suspension(self) -> None:
        """Readers see that for themselves, so there is nothing to withdraw."""
        if (boot_id := self._clock.boot_id) != self._boot_id:
            log.error("this machine was suspended: it has no time until its source answers again")
            self._violations.labels("suspension").inc()
            self._boot_id, self._held, self._before_violation = boot_id, None, None

    def _publish(self, held: Publication) -> None:
        sample, added_ns = held.sample, self._added_epsilon_ns
        wider = sample._replace(
            earliest=sample.earliest - added_ns, latest=sample.latest + added_ns
        )
        expires_ns = WITHDRAWN if self.is_on_probation else held.expires_ns
        publish(self._segment, held._replace(sample=wider, expires_ns=expires_ns))
        self._has_published = True
