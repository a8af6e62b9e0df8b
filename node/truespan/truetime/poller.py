"""What a timeslave does whatever its source: it polls, and hands each sample to the SLA tester."""

from abc import ABC, abstractmethod
from random import Random

from prometheus_client import CollectorRegistry, Histogram

from truespan.runtime.clock import Clock
from truespan.runtime.mapping import WritableMapping
from truespan.runtime.network import Network
from truespan.runtime.tasks import Tasks, report_fatal
from truespan.truetime.reader import UNDER_SUSPICION, SegmentTime, register_metrics
from truespan.truetime.sample import Stamp
from truespan.truetime.sla import SlaTester
from truespan.truetime.timing import Drift

_ROUND_TRIP_BUCKETS_S = (0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1)


class Poller(ABC):
    silence: str
    """What it means that no sample is live."""

    def __init__(
        self,
        clock: Clock,
        network: Network,
        segment: WritableMapping,
        random: Random,
        metrics: CollectorRegistry,
        drift: Drift,
        added_epsilon_ns: int,
    ) -> None:
        self._clock = clock
        self._network = network
        self._random = random
        self._drift = drift
        self._tasks = Tasks()
        self._tester = tester = SlaTester(clock, segment, drift, metrics, added_epsilon_ns)
        register_metrics(SegmentTime(clock, segment, lambda: tester.universe_id), metrics)
        self._round_trips = Histogram(
            "true_time_poll_round_trip_seconds",
            "From sending a poll to handling its answer.",
            buckets=_ROUND_TRIP_BUCKETS_S,
            registry=metrics,
        )

    def not_ready(self) -> str | None:
        """Why the segment has no good sample from this process, if it has none."""
        if self._tester.is_on_probation:
            return UNDER_SUSPICION
        return None if self._tester.live() else self.silence

    def start(self) -> None:
        self._network.receive_with(self._receive)
        self._tasks.spawn(self._keep_polling())

    def stop(self) -> None:
        """Leaves the segment as it is, so that readers ride out a restart."""
        self._network.receive_with(lambda _address, _payload: None)
        self._tasks.cancel()

    def _now(self) -> Stamp:
        return Stamp(self._clock.boot_id, self._clock.raw_ns())

    def _receive(self, address: str, payload: bytes) -> None:
        try:
            self._on_message(address, payload, self._now())
        except Exception as error:
            report_fatal("the time could not be published", error)

    @abstractmethod
    async def _keep_polling(self) -> None: ...

    @abstractmethod
    def _on_message(self, address: str, payload: bytes, now: Stamp) -> None: ...
