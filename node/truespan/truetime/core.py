"""One time server as a state machine: always a voter, at times a candidate or the primary.

It does no I/O. After each call the driver sends what is in `outbox`, starts to store
`voter.ledger` if that is not `voter.stored`, and arranges a `tick` at `wake_ns`. The three may
happen in any order, since no message claims more than `on_stored` has reported.
"""

import logging
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from random import Random
from typing import NamedTuple

from truespan.runtime.clock import MILLISECOND_NS
from truespan.runtime.rpc import ServerId
from truespan.truetime.campaign import Campaign, Mandate
from truespan.truetime.ledger import Ledger
from truespan.truetime.messages import (
    Canvass,
    Grant,
    Nominate,
    Probe,
    Refusal,
    Release,
    Renew,
    Request,
    Response,
    Vote,
    Willing,
)
from truespan.truetime.primary import HEARTBEAT_NS, Primary
from truespan.truetime.sample import Stamp
from truespan.truetime.timing import LEASE_NS, Drift
from truespan.truetime.voter import Voter

log = logging.getLogger(__name__)

_RESEND_NS = 100 * MILLISECOND_NS
_JITTER_NS = 200 * MILLISECOND_NS
_GIVE_WAY_NS = 500 * MILLISECOND_NS


@dataclass(frozen=True)
class TimeView:
    """What the rest of the spanserver knows. Only the first two bear on safety."""

    universe_id: bytes
    founders: tuple[ServerId, ...]
    """The voters at genesis: the same on every server, forever."""
    voters: tuple[ServerId, ...] | None
    """The root group's voters, if known."""
    addresses: Mapping[ServerId, str]


class Sighting(NamedTuple):
    """The last primary heard from, and how long to believe in it."""

    primary: ServerId | None
    epoch: int
    until_ns: int
    successor: ServerId | None = None
    voters: tuple[ServerId, ...] = ()


class TimeCore:
    def __init__(
        self, ledger: Ledger, view: TimeView, now: Stamp, random: Random, drift: Drift
    ) -> None:
        self.view = view
        self.voter = Voter(ledger, now, drift)
        self.primary: Primary | None = None
        self.sighting = Sighting(None, ledger.membership.epoch, 0)
        self.outbox: deque[tuple[ServerId, Request | Response]] = deque()
        self.wake_ns = now.raw_ns
        self._me = ledger.owner
        self._random = random
        self._drift = drift
        self._campaign: Campaign | None = None
        self._highest_epoch = 0
        self._boot_id = now.boot_id
        self._is_stopping = False
        if ledger.promised_to not in (None, self._me):
            self._stand_after(self.voter.lease_ends_ns)

    def notice_suspension(self, now: Stamp) -> None:
        """The raw clock stood still, which only made the leases that we granted last longer."""
        if now.boot_id != self._boot_id:
            self._boot_id = now.boot_id
            self._retire("this machine was suspended")
            self.voter.forget_the_time()
            self._stand_after(now.raw_ns + _GIVE_WAY_NS)

    def nominate(self, successor: ServerId | None, at_once: bool, epoch: int) -> None:
        if self.sighting.primary is not None:
            self.outbox.append((self.sighting.primary, Nominate(epoch, successor, at_once)))

    def prepare_to_stop(self, now: Stamp) -> None:
        """Hands over if it is the primary and anyone can take over, and stands no more."""
        self._is_stopping, self._campaign = True, None
        if self.primary is not None and (heirs := self.primary.heirs(now.raw_ns)):
            self._resign(self.primary, heirs[0], "this server is stopping")

    def tick(self, now: Stamp, wall_ns: int) -> None:
        self.notice_suspension(now)
        if now.raw_ns < self.wake_ns:
            return
        if self.primary is not None:
            self._lead(self.primary, now, wall_ns)
        elif self._is_stopping or self._me not in self.voter.ledger.membership.voters:
            self._stand_after(now.raw_ns + LEASE_NS)
        elif self._campaign is not None and (mandate := self._campaign.mandate(now)):
            self._take_office(mandate, now, wall_ns)
        else:
            self._stand(now)

    def receive(self, sender: ServerId, body: Request | Response, now: Stamp, wall_ns: int) -> None:
        self.notice_suspension(now)
        campaign = self._campaign
        match body:
            case Renew():
                self._on_renew(sender, body, now)
            case Grant() if self.primary is not None:
                self.primary.on_grant(sender, body, now.raw_ns)
                if body.disputes and self.primary.is_outvoted():
                    self.voter.distrust_own_clock(now)
                    heir = next(iter(self.primary.heirs(now.raw_ns)), None)
                    self._resign(self.primary, heir, "a majority of clocks contradict this one")
            case Nominate() if self.primary is not None and self.primary.epoch == body.epoch:
                self._on_nominate(self.primary, body, now)
            case Release() if self.voter.on_release(sender, body, now):
                self.sighting = self.sighting._replace(primary=None)
                self._stand_in_turn(now, body.successor)
            case Probe():
                self._reply(sender, self.voter.on_probe(sender, body, now))
            case Willing() if campaign is not None and campaign.on_willing(sender, body):
                self.outbox.extend(campaign.requests(now))
            case Canvass():
                self._on_canvass(sender, body, now)
            case Vote() if campaign is not None:
                if mandate := campaign.on_vote(sender, body, now):
                    self._take_office(mandate, now, wall_ns)
            case Refusal():
                self._on_refusal(sender, body, now)

    def on_stored(self, ledger: Ledger, now: Stamp) -> None:
        self.notice_suspension(now)
        response = self.voter.on_stored(ledger, now)
        if (server := self.voter.ledger.promised_to) is not None:
            self._reply(server, response)
            if isinstance(response, Vote) and server != self._me:
                self._stand_after(now.raw_ns + _GIVE_WAY_NS)

    def _on_renew(self, sender: ServerId, renew: Renew, now: Stamp) -> None:
        response = self.voter.on_renew(sender, renew, now)
        self._reply(sender, response)
        if not isinstance(response, Grant):
            return
        if renew.reading is not None:
            if sender != self._me and renew.epoch != self.sighting.epoch:
                log.info("%s is the time primary of epoch %d", sender, renew.epoch)
            self.sighting = Sighting(
                sender,
                renew.epoch,
                self.voter.lease_ends_ns,
                renew.successor,
                renew.membership.voters,
            )
        if sender != self._me:
            self._retire(f"{sender} has won epoch {renew.epoch}")
            self._stand_in_turn(now, renew.successor)

    def _on_nominate(self, primary: Primary, nominate: Nominate, now: Stamp) -> None:
        successor = nominate.successor
        if not nominate.at_once:
            primary.nominee = successor
        elif heirs := [heir for heir in primary.heirs(now.raw_ns) if successor in (None, heir)]:
            self._resign(primary, heirs[0], f"switching over to {heirs[0]}")

    def _resign(self, primary: Primary, successor: ServerId | None, reason: str) -> None:
        self._retire(reason)
        release = Release(primary.epoch, successor)
        # The successor last, so that the others are free by the time that it asks them.
        for voter in sorted(primary.membership.voters, key=lambda voter: voter == successor):
            self.outbox.append((voter, release))

    def _on_canvass(self, sender: ServerId, canvass: Canvass, now: Stamp) -> None:
        promised_epoch = self.voter.ledger.promised_epoch
        self._reply(sender, self.voter.on_canvass(sender, canvass, now))
        if sender != self._me and self.voter.ledger.promised_epoch > promised_epoch:
            self._retire(f"{sender} is standing for epoch {canvass.epoch}")
            self._stand_after(now.raw_ns + _GIVE_WAY_NS)

    def _on_refusal(self, sender: ServerId, refusal: Refusal, now: Stamp) -> None:
        self._highest_epoch = max(self._highest_epoch, refusal.promised_epoch)
        role = self.primary or self._campaign
        if role is not None and role.epoch == refusal.epoch:
            self._retire(f"{sender} has promised epoch {refusal.promised_epoch}")
            self._stand_after(now.raw_ns)

    def _stand(self, now: Stamp) -> None:
        ledger = self.voter.ledger
        if self._campaign is None or self._campaign.is_stale(now):
            if ledger is not self.voter.stored:
                # Perhaps a vote, and on slow disks candidates would cut each other short forever.
                self._stand_after(now.raw_ns + _GIVE_WAY_NS)
                return
            above_epoch = max(self._highest_epoch, ledger.promised_epoch)
            self._campaign = Campaign(self._me, ledger.membership, above_epoch, now, self._drift)
        self.outbox.extend(self._campaign.requests(now))
        self.wake_ns = now.raw_ns + _RESEND_NS

    def _take_office(self, mandate: Mandate, now: Stamp, wall_ns: int) -> None:
        self._campaign = None
        self.primary = Primary(self._me, mandate, now.raw_ns, wall_ns, self._drift)
        log.info("elected time primary of epoch %d: %s", mandate.epoch, self.primary.start.value)
        self._lead(self.primary, now, wall_ns)

    def _lead(self, primary: Primary, now: Stamp, wall_ns: int) -> None:
        before = primary.membership
        if primary.is_abandoned(now.raw_ns):
            self._retire("a majority of the voters has not answered")
            self._stand_after(now.raw_ns)
        elif self.view.voters and not primary.move_toward(self.view.voters, now.raw_ns):
            self._retire("this server is no longer a voter of the root group")
            self._stand_after(now.raw_ns + LEASE_NS)
        else:
            if primary.membership != before:
                log.info("the time voters are now %s", ", ".join(primary.membership.voters))
            primary.advance(now.raw_ns, wall_ns)
            self.outbox.extend(primary.renewals(self.view.addresses, now.raw_ns))
            self.wake_ns = now.raw_ns + HEARTBEAT_NS

    def _retire(self, reason: str) -> None:
        if self.primary is not None:
            log.info("no longer time primary of epoch %d: %s", self.primary.epoch, reason)
            self.sighting = self.sighting._replace(primary=None)
        self.primary = self._campaign = None

    def _stand_in_turn(self, now: Stamp, successor: ServerId | None) -> None:
        """When the lease has ended: the successor at once, and a doubtful clock last of all."""
        if successor == self._me:
            self.wake_ns = self.voter.lease_ends_ns
        else:
            turns = (successor is not None) + self.voter.is_suspect(now)
            self._stand_after(self.voter.lease_ends_ns + turns * _GIVE_WAY_NS)

    def _stand_after(self, raw_ns: int) -> None:
        is_leaving = self.view.voters is not None and self._me not in self.view.voters
        self.wake_ns = raw_ns + self._random.randrange(_JITTER_NS) + is_leaving * _GIVE_WAY_NS

    def _reply(self, server: ServerId, response: Response | None) -> None:
        if response is not None:
            self.outbox.append((server, response))
