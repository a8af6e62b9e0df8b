"""The daemon on each host that polls the primary and publishes what it learns."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from random import Random

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS, Clock
from truespan.runtime.mapping import WritableMapping
from truespan.runtime.network import Network
from truespan.runtime.tasks import Tasks, report_fatal
from truespan.truetime.messages import Answer, Decoder, Poll, Redirect, encode
from truespan.truetime.reader import SegmentTime, register_metrics
from truespan.truetime.sample import Sample, Stamp
from truespan.truetime.segment import Publication, publish
from truespan.truetime.timing import HOLDOVER_NS, Drift

log = logging.getLogger(__name__)

_POLL_S = 0.1
_SEARCH_AFTER_NS = 400 * MILLISECOND_NS
_ROUND_TRIP_BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1)


class Timeslave:
    def __init__(
        self,
        clock: Clock,
        network: Network,
        segment: WritableMapping,
        addresses: Callable[[], Sequence[str]],
        random: Random,
        metrics: CollectorRegistry,
        drift_ppm: int,
    ) -> None:
        self._clock = clock
        self._network = network
        self._segment = segment
        self._addresses = addresses
        self._random = random
        self._drift = Drift(drift_ppm)
        self._decoder = Decoder()
        self._tasks = Tasks()
        self._published: Publication | None = None
        self._primary_address = ""
        self._polled: set[str] = set()  # In this round, so that redirects cannot loop.

        register_metrics(SegmentTime(clock, segment, self._universe_id), metrics)
        self._epoch = Gauge("true_time_epoch", "The epoch of the sample.", registry=metrics)
        self._round_trips = Histogram(
            "true_time_poll_round_trip_seconds",
            "From sending a poll to handling its answer.",
            buckets=_ROUND_TRIP_BUCKETS_S,
            registry=metrics,
        )
        self._contradictions = Counter(
            "true_time_contradictions",
            "Answers outside the bounds from earlier ones: some clock broke its rate bound.",
            registry=metrics,
        )

    @property
    def ready(self) -> bool:
        """Whether the sample that this process published is still good."""
        return self._published is not None and self._clock.raw_ns() < self._published.expires_ns

    def start(self) -> None:
        self._network.receive_with(self._receive)
        self._tasks.spawn(self._keep_polling())

    def stop(self) -> None:
        """Leaves the segment as it is, so that readers ride out a restart."""
        self._network.receive_with(lambda _address, _payload: None)
        self._tasks.cancel()

    def _universe_id(self) -> bytes | None:
        return None if self._published is None else self._published.universe_id

    async def _keep_polling(self) -> None:
        while True:
            self._polled.clear()
            if self._primary_address and not self.ready:
                log.warning("this host has no time: no primary has answered for a whole holdover")
                self._primary_address = ""
            if self._primary_address:
                self._poll(self._primary_address)
            if self._is_searching():
                for address in self._addresses():
                    self._poll(address)
            # Jitter keeps polls from falling in step with other periodic work.
            await asyncio.sleep(_POLL_S * self._random.uniform(0.75, 1.25))

    def _is_searching(self) -> bool:
        if self._published is None:
            return True
        last_asked_ns = self._published.expires_ns - HOLDOVER_NS
        return self._clock.raw_ns() - last_asked_ns > _SEARCH_AFTER_NS

    def _poll(self, address: str) -> None:
        if address not in self._polled:
            self._polled.add(address)
            stamp = Stamp(self._clock.boot_id, self._clock.raw_ns())
            self._network.send(address, encode(Poll(stamp)))

    def _receive(self, address: str, payload: bytes) -> None:
        now = Stamp(self._clock.boot_id, self._clock.raw_ns())
        packet = self._decoder.decode(address, payload)
        if not isinstance(packet, Answer | Redirect):
            return
        if self.ready and packet.universe_id != self._universe_id():
            return  # Another universe has come to an address that ours once had.
        try:
            if isinstance(packet, Redirect):
                self._poll(packet.address)
            elif packet.echo.is_before(now):
                self._on_answer(address, packet, now)
        except Exception as error:
            report_fatal("the time could not be published", error)

    def _on_answer(self, address: str, answer: Answer, now: Stamp) -> None:
        asked_ns = answer.echo.raw_ns
        self._round_trips.observe((now.raw_ns - asked_ns) / SECOND_NS)
        # From the question, not the answer, which may have been long on its way.
        expires_ns = asked_ns + HOLDOVER_NS
        held = self._published if self.ready else None
        if expires_ns <= now.raw_ns or (held and answer.epoch < held.sample.epoch):
            return
        sample = Sample.measure(answer.epoch, answer.reading, asked_ns, now.raw_ns, self._drift)
        if held is None or held.sample.epoch != answer.epoch:
            log.info("following epoch %d from %s", answer.epoch, address)
        elif refined := sample.refined_by(held.sample, self._drift):
            sample, expires_ns = refined, max(expires_ns, held.expires_ns)
        else:
            self._contradictions.inc()
            log.error(
                "the answer from %s contradicts its earlier ones: its clock or this host's has "
                "stopped, jumped or drifted beyond the configured bound",
                address,
            )
        self._primary_address = address
        self._published = Publication(
            now.boot_id, answer.universe_id, sample, expires_ns, self._drift.widening_ppm
        )
        publish(self._segment, self._published)
        self._epoch.set(answer.epoch)
