"""The timeslave of a universe whose source is the primary time server."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from random import Random

from prometheus_client import CollectorRegistry, Gauge

from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS, Clock
from truespan.runtime.mapping import WritableMapping
from truespan.runtime.network import Network
from truespan.truetime.messages import Answer, Decoder, Poll, Redirect, encode
from truespan.truetime.poller import Poller
from truespan.truetime.sample import Sample, Stamp
from truespan.truetime.timing import HOLDOVER_NS, Drift

log = logging.getLogger(__name__)

_POLL_S = 0.1
_SEARCH_AFTER_NS = 400 * MILLISECOND_NS


class Timeslave(Poller):
    silence = "no primary time server has answered lately"

    def __init__(
        self,
        clock: Clock,
        network: Network,
        segment: WritableMapping,
        addresses: Callable[[], Sequence[str]],
        random: Random,
        metrics: CollectorRegistry,
        drift_ppm: int,
        added_epsilon_ns: int = 0,
    ) -> None:
        super().__init__(
            clock, network, segment, random, metrics, Drift(drift_ppm), added_epsilon_ns
        )
        self._addresses = addresses
        self._decoder = Decoder()
        self._primary_address = ""
        self._polled: set[str] = set()  # In this round, so that redirects cannot loop.
        self._epoch = Gauge("true_time_epoch", "The epoch of the sample.", registry=metrics)

    async def _keep_polling(self) -> None:
        while True:
            self._polled.clear()
            live = self._tester.live()
            if self._primary_address and live is None:
                log.warning("this host has no time: no primary has answered for a whole holdover")
                self._primary_address = ""
            if self._primary_address:
                self._poll(self._primary_address)
            quiet_ns = live and self._clock.raw_ns() - (live.expires_ns - HOLDOVER_NS)
            if quiet_ns is None or quiet_ns > _SEARCH_AFTER_NS:
                for address in self._addresses():
                    self._poll(address)
            # Jitter keeps polls from falling in step with other periodic work.
            await asyncio.sleep(_POLL_S * self._random.uniform(0.75, 1.25))

    def _poll(self, address: str) -> None:
        if address not in self._polled:
            self._polled.add(address)
            self._network.send(address, encode(Poll(self._now())))

    def _on_message(self, address: str, payload: bytes, now: Stamp) -> None:
        packet, live = self._decoder.decode(address, payload), self._tester.live()
        if not isinstance(packet, Answer | Redirect):
            return
        if live and packet.universe_id != live.universe_id:
            return  # Another universe has come to an address that ours once had.
        if isinstance(packet, Redirect):
            self._poll(packet.address)
        elif packet.echo.is_before(now):
            self._on_answer(address, packet, now, live.sample.epoch if live else 0)

    def _on_answer(self, address: str, answer: Answer, now: Stamp, followed_epoch: int) -> None:
        asked_ns = answer.echo.raw_ns
        self._round_trips.observe((now.raw_ns - asked_ns) / SECOND_NS)
        # From the question, not the answer, which may have been long on its way.
        expires_ns = asked_ns + HOLDOVER_NS
        if expires_ns <= now.raw_ns or answer.epoch < followed_epoch:
            return
        if answer.epoch > followed_epoch:
            log.info("following epoch %d from %s", answer.epoch, address)
        sample = Sample.measure(answer.epoch, answer.reading, asked_ns, now.raw_ns, self._drift)
        self._tester.offer(now.boot_id, answer.universe_id, sample, expires_ns)
        self._primary_address = address
        self._epoch.set(answer.epoch)
