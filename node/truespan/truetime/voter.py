"""The voter that every time server is: it promises epochs, grants leases and remembers the time."""

from msgspec.structs import replace

from truespan.runtime.rpc import ServerId
from truespan.truetime.interval import Interval
from truespan.truetime.ledger import Ledger
from truespan.truetime.membership import Membership
from truespan.truetime.messages import Canvass, Grant, Probe, Refusal, Release, Renew, Vote, Willing
from truespan.truetime.sample import Sample, Stamp
from truespan.truetime.timing import LEASE_NS, PROBATION_NS, Drift


class Voter:
    def __init__(self, ledger: Ledger, now: Stamp, drift: Drift) -> None:
        self.ledger = ledger
        self.stored = ledger
        self._drift = drift
        self._sample = ledger.sample if ledger.boot_id == now.boot_id else None
        # Leases are not stored, so assume that one was granted just before the restart.
        self.lease_ends_ns = now.raw_ns + (drift.at_most(LEASE_NS) if ledger.promised_epoch else 0)
        self._last_request: Canvass | Renew | None = None
        self._last_request_ns = 0
        self._released_epoch = 0
        self._disputing_since_ns: int | None = None
        self._suspect_until_ns = now.raw_ns

    def is_suspect(self, now: Stamp) -> bool:
        return now.raw_ns < self._suspect_until_ns

    def distrust_own_clock(self, now: Stamp) -> None:
        """It goes on voting, but for a probation it says nothing of the time."""
        self._suspect_until_ns = now.raw_ns + PROBATION_NS
        self.forget_the_time()

    def forget_the_time(self) -> None:
        self._sample = self._disputing_since_ns = None

    def on_probe(self, sender: ServerId, probe: Probe, now: Stamp) -> Willing | None:
        if not self._may_elect(sender, probe.membership, now):
            return None
        return Willing(probe.stamp, self.ledger.promised_epoch)

    def on_canvass(self, sender: ServerId, canvass: Canvass, now: Stamp) -> Vote | Refusal | None:
        if self._has_promised_against(canvass.epoch, sender):
            return Refusal(canvass.epoch, self.ledger.promised_epoch)
        if not self._may_elect(sender, canvass.membership, now):
            return None
        self._promise(canvass.epoch, sender)
        self._last_request, self._last_request_ns = canvass, now.raw_ns
        return self._vote(canvass, now)

    def on_renew(self, sender: ServerId, renew: Renew, now: Stamp) -> Grant | Refusal | None:
        if renew.epoch < self.ledger.promised_epoch:
            return Refusal(renew.epoch, self.ledger.promised_epoch)
        if renew.epoch == self._released_epoch:
            return None
        last = self._last_request
        if isinstance(last, Renew) and last.epoch == renew.epoch and last.sent_ns > renew.sent_ns:
            return None  # A straggler must not prolong the lease of a primary that has died.
        # The sender has won this epoch, so any lease of an earlier primary has ended.
        self._promise(renew.epoch, sender)
        self._last_request, self._last_request_ns = renew, now.raw_ns
        self.lease_ends_ns = now.raw_ns + self._drift.at_most(LEASE_NS)
        is_member = self.ledger.owner in renew.membership.voters
        if is_member and renew.reading and renew.echo and renew.echo.boot_id == now.boot_id:
            self._accept(renew, renew.reading, renew.echo, now)
        return self._grant(renew, now)

    def on_release(self, sender: ServerId, release: Release, now: Stamp) -> bool:
        """Whether this ends a lease. The sender won that epoch, so no earlier lease still runs."""
        promise = (self.ledger.promised_epoch, self.ledger.promised_to)
        if promise != (release.epoch, sender) or release.epoch == self._released_epoch:
            return False
        self._released_epoch, self.lease_ends_ns = release.epoch, now.raw_ns
        return True

    def on_stored(self, ledger: Ledger, now: Stamp) -> Vote | Grant | None:
        """What to tell the server in `ledger.promised_to`, now that more is durable."""
        self.stored = ledger
        if isinstance(self._last_request, Canvass):
            return self._vote(self._last_request, now)
        return self._grant(self._last_request, now) if self._last_request else None

    def is_leased_to_another(self, server: ServerId, now: Stamp) -> bool:
        # A holder that stands again has given up its old epoch, and need not wait for itself.
        return now.raw_ns < self.lease_ends_ns and server != self.ledger.promised_to

    def _may_elect(self, candidate: ServerId, membership: Membership, now: Stamp) -> bool:
        return not (
            self.is_leased_to_another(candidate, now)
            or membership.is_older_than(self.ledger.membership)
        )

    def _has_promised_against(self, epoch: int, candidate: ServerId) -> bool:
        if epoch == self.ledger.promised_epoch:
            return candidate != self.ledger.promised_to
        return epoch < self.ledger.promised_epoch

    def _promise(self, epoch: int, server: ServerId) -> None:
        if (epoch, server) != (self.ledger.promised_epoch, self.ledger.promised_to):
            self.ledger = replace(self.ledger, promised_epoch=epoch, promised_to=server)
            self._disputing_since_ns = None

    def _accept(self, renew: Renew, reading: Interval, echo: Stamp, now: Stamp) -> None:
        asked_ns = min(echo.raw_ns, now.raw_ns)
        fresh = Sample.measure(renew.epoch, reading, asked_ns, now.raw_ns, self._drift)
        # An echo from our future means that the primary's clock outruns ours by more than it may.
        self._weigh(fresh, echo.is_before(now), now)
        ledger = self.ledger
        is_newer = ledger.membership.is_older_than(renew.membership)
        if is_newer or renew.ceiling_ns > ledger.ceiling_ns:
            self.ledger = replace(
                ledger,
                membership=renew.membership if is_newer else ledger.membership,
                ceiling_ns=max(ledger.ceiling_ns, renew.ceiling_ns),
                sample=None if self.is_suspect(now) else self._sample,
                boot_id=now.boot_id,
            )

    def _weigh(self, fresh: Sample, is_possible: bool, now: Stamp) -> None:
        """On a contradiction it keeps what it knew, for a successor to go on from."""
        if is_possible and (refined := fresh.refined_by(self._sample, self._drift)):
            self._sample, self._disputing_since_ns = refined, None
        elif self._disputing_since_ns is None:
            self._disputing_since_ns = now.raw_ns
        elif now.raw_ns > self._disputing_since_ns + LEASE_NS:
            # The primary would have resigned by now if most voters saw what we see.
            self.distrust_own_clock(now)
            self._sample = fresh

    def _vote(self, canvass: Canvass, now: Stamp) -> Vote | None:
        if self.stored.promised_epoch != canvass.epoch:
            return None
        sample, reading = self._sample, None
        if sample and sample.epoch == canvass.membership.epoch and not self.is_suspect(now):
            reading = sample.at(now.raw_ns, self._drift)
        echo = canvass.stamp.after(now.raw_ns - self._last_request_ns, self._drift)
        return Vote(canvass.epoch, echo, now, self.ledger.ceiling_ns, reading)

    def _grant(self, renew: Renew, now: Stamp) -> Grant:
        epoch, version, _ = self.stored.membership
        stored = (epoch, version, self.stored.ceiling_ns)
        disputes = self._disputing_since_ns is not None
        return Grant(renew.epoch, renew.sent_ns, now, *stored, disputes, self.is_suspect(now))
