"""The time server on every spanserver: the core, joined to a clock, a network and a record."""

import asyncio
from dataclasses import dataclass, field
from random import Random

from prometheus_client import CollectorRegistry, Counter, Gauge

from truespan.errors import FailedPrecondition
from truespan.runtime.clock import SECOND_NS, Clock
from truespan.runtime.network import Network
from truespan.runtime.record import Record
from truespan.runtime.rpc import ServerId
from truespan.runtime.tasks import Tasks, report_fatal
from truespan.truetime.core import TimeCore, TimeView
from truespan.truetime.ledger import Ledger, decode_ledger, encode_ledger
from truespan.truetime.membership import Membership
from truespan.truetime.messages import Answer, Decoder, Letter, Poll, Redirect, Request, encode
from truespan.truetime.sample import Stamp
from truespan.truetime.timing import Drift

__all__ = ["TimeServer", "TimeStatus", "TimeView"]


@dataclass(frozen=True)
class TimeStatus:
    primary: ServerId | None
    epoch: int
    """The primary's, or the last one known."""
    successor: ServerId | None = None
    electorate: tuple[ServerId, ...] = ()
    """The voters, as the primary last named them."""
    voters: tuple[ServerId, ...] = field(default=(), compare=False, kw_only=True)
    """As this server has stored them."""


class TimeServer:
    def __init__(
        self,
        me: ServerId,
        clock: Clock,
        network: Network,
        record: Record,
        random: Random,
        metrics: CollectorRegistry,
        drift_ppm: int,
    ) -> None:
        self._me = me
        self._clock = clock
        self._network = network
        self._record = record
        self._random = random
        self._drift = Drift(drift_ppm)
        self._decoder = Decoder()
        self._tasks = Tasks()
        self._recovered: Ledger | None = None
        self._view: TimeView | None = None
        self._core: TimeCore | None = None
        self._return_addresses: dict[ServerId, str] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._timer_ns = 0
        self._is_running = False
        self._is_storing = False

        self._polls = Counter("true_time_server_polls", "Polls answered.", registry=metrics)
        self._utc_offset = Gauge(
            "true_time_server_utc_offset_seconds",
            "On the primary, the universe's time minus this host's wall clock; elsewhere 0.",
            registry=metrics,
        )
        Gauge(
            "true_time_server_is_primary", "1 on the primary time server.", registry=metrics
        ).set_function(lambda: self.status().primary == me)
        Gauge(
            "true_time_server_epoch",
            "The newest epoch that this server has seen.",
            registry=metrics,
        ).set_function(lambda: self.status().epoch)

    def start(self) -> None:
        """Raises `DataLoss` if the record is damaged, or `NewerFormat`."""
        if (data := self._record.read()) is not None:
            self._recovered = decode_ledger(data)
        self._is_running = True
        self._network.receive_with(self._receive)
        if self._view is not None:
            self.configure(self._view)

    def stop(self) -> None:
        self._is_running = False
        self._core = None
        self._tasks.cancel()
        if self._timer is not None:
            self._timer.cancel()

    def configure(self, view: TimeView) -> None:
        self._view = view
        if self._core is not None:
            self._core.view = view
        elif self._is_running:
            self._core = TimeCore(self._ledger(view), view, self._now(), self._random, self._drift)
            self._flush(self._core)

    def status(self) -> TimeStatus:
        """Safe to call from any thread."""
        if (core := self._core) is None:
            return TimeStatus(None, 0)
        seen, stored = core.sighting, core.voter.stored.membership.voters
        if seen.primary is None or self._clock.raw_ns() >= seen.until_ns:
            return TimeStatus(None, seen.epoch, voters=stored)
        return TimeStatus(seen.primary, seen.epoch, seen.successor, seen.voters, voters=stored)

    def nominate(self, successor: ServerId | None, at_once: bool, epoch: int) -> None:
        """Asks that epoch's primary to name a successor, or to hand over. It may not hear."""
        if (core := self._core) is not None:
            core.nominate(successor, at_once, epoch)
            self._flush(core)

    def prepare_to_stop(self) -> None:
        if (core := self._core) is not None:
            core.prepare_to_stop(self._now())
            self._flush(core)

    def _ledger(self, view: TimeView) -> Ledger:
        ledger = self._recovered
        if ledger is None:
            return Ledger(view.universe_id, self._me, Membership(0, 0, view.founders))
        if (ledger.universe_id, ledger.owner) != (view.universe_id, self._me):
            raise FailedPrecondition(
                f"the time server's record belongs to {ledger.owner} of universe "
                f"{ledger.universe_id.hex()}, not to {self._me} of {view.universe_id.hex()}"
            )
        return ledger

    def _now(self) -> Stamp:
        return Stamp(self._clock.boot_id, self._clock.raw_ns())

    def _receive(self, address: str, payload: bytes) -> None:
        if (core := self._core) is None:
            return
        try:
            match self._decoder.decode(address, payload):
                case Poll(stamp):
                    self._answer(core, address, stamp)
                case Letter(core.view.universe_id, sender, self._me, body):
                    self._return_addresses[sender] = address
                    core.receive(sender, body, self._now(), self._clock.wall_ns())
                    self._flush(core)
        except Exception as error:
            report_fatal("a time message could not be handled", error)

    def _answer(self, core: TimeCore, address: str, stamp: Stamp) -> None:
        universe_id, now = core.view.universe_id, self._now()
        core.notice_suspension(now)
        if core.primary is None:
            primary = self.status().primary
            if primary not in (None, self._me) and primary in core.view.addresses:
                redirect = Redirect(universe_id, core.view.addresses[primary])
                self._network.send(address, encode(redirect))
        elif reading := core.primary.read(now.raw_ns):
            answer = Answer(universe_id, stamp, core.primary.epoch, reading)
            self._network.send(address, encode(answer))
            self._polls.inc()

    def _tick(self, core: TimeCore) -> None:
        self._timer = None
        try:
            now, wall_ns = self._now(), self._clock.wall_ns()
            core.tick(now, wall_ns)
            timeline = core.primary and core.primary.timeline
            offset_ns = timeline.read(now.raw_ns).latest - wall_ns if timeline else 0
            self._utc_offset.set(offset_ns / SECOND_NS)
            self._flush(core)
        except Exception as error:
            report_fatal("the time server failed", error)

    def _flush(self, core: TimeCore) -> None:
        while core.outbox:
            recipient, body = core.outbox.popleft()
            if recipient == self._me:
                core.receive(recipient, body, self._now(), self._clock.wall_ns())
                continue
            # A response retraces its request, which works before we learn that the asker moved.
            book = core.view.addresses if isinstance(body, Request) else self._return_addresses
            if address := book.get(recipient):
                letter = Letter(core.view.universe_id, self._me, recipient, body)
                self._network.send(address, encode(letter))
        if core.voter.ledger is not core.voter.stored and not self._is_storing:
            self._is_storing = True
            self._tasks.spawn(self._store(core))
        self._set_timer(core)

    def _set_timer(self, core: TimeCore) -> None:
        if self._timer is not None:
            if self._timer_ns <= core.wake_ns:
                return  # An early tick does nothing but set the timer again.
            self._timer.cancel()
        self._timer_ns = core.wake_ns
        delay_ns = self._drift.at_most(max(0, core.wake_ns - self._clock.raw_ns()))
        self._timer = asyncio.get_running_loop().call_later(delay_ns / SECOND_NS, self._tick, core)

    async def _store(self, core: TimeCore) -> None:
        ledger = core.voter.ledger
        await self._record.write(encode_ledger(ledger))
        self._is_storing = False
        core.on_stored(ledger, self._now())
        self._flush(core)
