"""The timeslave of a universe whose source is several NTP time masters."""

import asyncio
import enum
import logging
from collections.abc import Sequence
from random import Random

from prometheus_client import CollectorRegistry, Gauge

from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS, Clock
from truespan.runtime.mapping import WritableMapping
from truespan.runtime.network import Network
from truespan.truetime import ntp
from truespan.truetime.interval import Interval
from truespan.truetime.marzullo import agreement
from truespan.truetime.poller import Poller
from truespan.truetime.sample import Sample, Stamp, gap_ns
from truespan.truetime.timing import Drift

log = logging.getLogger(__name__)

UTC_ID = b"UTC from masters"
"""In place of a universe id, so that no reader takes one source's time for the other's."""
HOLDOVER_POLLS = 10

_BURST = 3
_TURN_S = 0.05
_PATIENCE_TURNS = 12
_RETRY_NS = 2 * SECOND_NS


class Standing(enum.Enum):
    AGREES = "agrees"
    REJECTED = "rejected"
    """It is outside what a majority agree on."""
    UNCONFIRMED = "unconfirmed"
    """It answered, but no majority agrees on anything."""
    UNUSABLE = "unusable"
    SILENT = "silent"


class MastersTimeslave(Poller):
    silence = "no majority of the time masters has agreed lately"

    def __init__(
        self,
        clock: Clock,
        network: Network,
        segment: WritableMapping,
        masters: Sequence[str],
        random: Random,
        metrics: CollectorRegistry,
        drift_ppm: int,
        poll_ns: int,
        added_epsilon_ns: int = 0,
    ) -> None:
        drift = Drift.from_utc(drift_ppm)
        super().__init__(clock, network, segment, random, metrics, drift, added_epsilon_ns)
        self._masters = masters
        self._poll_ns = poll_ns
        self._asked: dict[tuple[str, bytes], Stamp] = {}
        self._answers: dict[str, Sample] = {}
        self._complaints: dict[str, str] = {}
        self._standings: dict[str, Standing] = {}
        self._standing = Gauge(
            "true_time_master_standing",
            "1 for what became of each master in the last poll.",
            ["master", "standing"],
            registry=metrics,
        )
        self._offset = Gauge(
            "true_time_master_offset_seconds",
            "The middle of a master's last answer minus the middle of what the majority agreed.",
            ["master"],
            registry=metrics,
        )

    async def _keep_polling(self) -> None:
        while True:
            began = self._now()
            await self._ask_all()
            is_well = self._conclude(began) and not self._tester.is_on_probation
            due_ns = began.raw_ns + (self._poll_ns if is_well else min(self._poll_ns, _RETRY_NS))
            # In short naps, since a machine that has been suspended must poll as soon as it wakes.
            while began.is_before(now := self._now()) and now.raw_ns < due_ns:
                await asyncio.sleep(min(0.25, (due_ns - now.raw_ns) / SECOND_NS + 0.001))

    async def _ask_all(self) -> None:
        """A few times each: a datagram may be lost, and the quickest trip sets the bounds."""
        self._asked, self._answers, self._complaints = {}, {}, {}
        for turn in range(_BURST + _PATIENCE_TURNS):
            heard = self._answers.keys() | self._complaints.keys()
            if turn >= _BURST and len(heard) == len(self._masters):
                return
            for master in self._masters if turn < _BURST else ():
                if master not in self._complaints:
                    nonce = self._random.randbytes(ntp.NONCE_BYTES)
                    self._asked[master, nonce] = self._now()
                    self._network.send(master, ntp.request(nonce))
            await asyncio.sleep(_TURN_S)

    def _on_message(self, address: str, payload: bytes, now: Stamp) -> None:
        asked = self._asked.pop((address, ntp.nonce_of(payload)), None)
        if asked is None or not asked.is_before(now):
            return
        round_trip_ns = now.raw_ns - asked.raw_ns
        self._round_trips.observe(round_trip_ns / SECOND_NS)
        try:
            bounds = ntp.parse_reply(payload).bounds(round_trip_ns, self._drift)
        except ntp.Unusable as error:
            self._complaints[address] = str(error)
            return
        sample = Sample(0, now.raw_ns, *bounds).refined_by(self._answers.get(address), self._drift)
        if sample is None or sample.earliest > sample.latest:
            self._complaints[address] = "its timestamps contradict each other"
        else:
            self._answers[address] = sample

    def _conclude(self, began: Stamp) -> bool:
        """Whether a majority agreed."""
        if not began.is_before(now := self._now()):
            return False
        answers = {
            master: sample.at(now.raw_ns, self._drift)
            for master, sample in self._answers.items()
            if master not in self._complaints
        }
        agreed = agreement(answers.values(), len(self._masters))
        for master in self._masters:
            self._report(master, *self._judge(master, answers.get(master), agreed))
        if agreed is not None:
            expires_ns = began.raw_ns + HOLDOVER_POLLS * self._poll_ns
            self._tester.offer(now.boot_id, UTC_ID, Sample(0, now.raw_ns, *agreed), expires_ns)
        return agreed is not None

    def _judge(
        self, master: str, answer: Interval | None, agreed: Interval | None
    ) -> tuple[Standing, str]:
        if master in self._complaints:
            return Standing.UNUSABLE, self._complaints[master]
        if answer is None:
            return Standing.SILENT, "it does not answer"
        if agreed is None:
            return Standing.UNCONFIRMED, "no majority of the masters agrees on the time"
        offset_ns = (sum(answer) - sum(agreed)) // 2
        self._offset.labels(master).set(offset_ns / SECOND_NS)
        if gap_ns(answer, agreed):
            return (
                Standing.REJECTED,
                f"it is {offset_ns / MILLISECOND_NS:+.3f} ms from the majority",
            )
        return Standing.AGREES, f"within {answer.epsilon_ns / MILLISECOND_NS:.3f} ms"

    def _report(self, master: str, standing: Standing, detail: str) -> None:
        if self._standings.get(master) is not standing:
            self._standings[master] = standing
            level = logging.INFO if standing is Standing.AGREES else logging.WARNING
            log.log(level, "time master %s: %s: %s", master, standing.value, detail)
            for each in Standing:
                self._standing.labels(master, each.value).set(each is standing)
