"""A timeslave inside the spanserver, which runs only while the host's own is away.

A restart is over within a holdover, but pulling a new image or a crash loop's backoff is not.
"""

import asyncio
import logging
from collections.abc import Callable

from prometheus_client import CollectorRegistry, Gauge

from truespan.errors import NewerFormat
from truespan.runtime.clock import Clock
from truespan.runtime.mapping import MemoryMapping, ReadableMapping, WritableMapping
from truespan.truetime.interval import TimeUnavailable
from truespan.truetime.poller import Poller
from truespan.truetime.segment import WITHDRAWN, Publication, parse, publish

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.25


class Standby:
    """A segment to read in place of the host's."""

    def __init__(
        self,
        clock: Clock,
        hosts_segment: ReadableMapping,
        make_timeslave: Callable[[WritableMapping], Poller],
        holdover_ns: int,
        metrics: CollectorRegistry,
    ) -> None:
        self._clock = clock
        self._in_use = self._hosts_segment = hosts_segment
        self._make_timeslave = make_timeslave
        self._holdover_ns = holdover_ns
        self._timeslave: Poller | None = None
        self._last_seen: Publication | None = None
        Gauge(
            "true_time_standby_is_active",
            "1 while this server polls for time itself, because its host's sample is late.",
            registry=metrics,
        ).set_function(lambda: self._timeslave is not None)

    def read(self) -> bytes | None:
        return self._in_use.read()

    async def run(self) -> None:
        try:
            while True:
                self._look()
                await asyncio.sleep(_LOOK_EVERY_S)
        finally:
            self._stand_down()

    def _look(self) -> None:
        try:
            self._last_seen = parse(self._hosts_segment.read())
        except (TimeUnavailable, NewerFormat):
            if self._last_seen is None:
                return
        if not self._is_late(self._last_seen):
            self._stand_down()
        elif self._timeslave is None:
            log.info("this host's sample is late: polling for time until its timeslave is back")
            own = MemoryMapping()
            publish(own, self._last_seen)  # To use meanwhile, and for its SLA tester to go on from.
            self._in_use, self._timeslave = own, self._make_timeslave(own)
            self._timeslave.start()

    def _is_late(self, seen: Publication) -> bool:
        # A timeslave that has withdrawn the time is not away, and is not to be overruled.
        left_ns = seen.expires_ns - self._clock.raw_ns()
        return seen.expires_ns != WITHDRAWN and left_ns < self._holdover_ns * 6 // 10

    def _stand_down(self) -> None:
        if self._timeslave is not None:
            self._timeslave.stop()
            self._in_use, self._timeslave = self._hosts_segment, None
