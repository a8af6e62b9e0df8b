"""The winner of an epoch: it starts a timeline, keeps a lease and a ceiling, and moves voters."""

import enum
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS
from truespan.runtime.rpc import ServerId
from truespan.truetime.campaign import Mandate
from truespan.truetime.interval import Interval
from truespan.truetime.messages import Grant, Renew
from truespan.truetime.sample import Stamp
from truespan.truetime.timeline import Timeline
from truespan.truetime.timing import HOLDOVER_NS, LEASE_NS, Drift

HEARTBEAT_NS = 250 * MILLISECOND_NS
_CEILING_AHEAD_NS = 5 * SECOND_NS  # Raised when half is used, so a slow sync stops nothing.
_NEVER = -(1 << 63)


class Start(enum.Enum):
    GENESIS = "starting the universe's time from the wall clock"
    BRIDGE = "continuing the previous timeline"
    LAPSED = "the previous timeline has expired everywhere, so starting above its ceiling"
    COLD = "no voter remembers the time, so waiting out the holdover first"


@dataclass(slots=True)
class _Follower:
    heard_ns: int = _NEVER
    # These three count only once the follower has this epoch on disk.
    leased_ns: int = _NEVER
    version: int = -1
    ceiling_ns: int = _NEVER
    stamp: Stamp | None = None
    stamp_ns: int = 0
    disputes: bool = False
    is_suspect: bool = False


class Primary:
    def __init__(
        self, me: ServerId, mandate: Mandate, raw_ns: int, wall_ns: int, drift: Drift
    ) -> None:
        self.epoch = mandate.epoch
        self.membership = mandate.membership._replace(epoch=mandate.epoch)
        self.timeline: Timeline | None = None
        self.nominee: ServerId | None = None
        self._me = me
        self._drift = drift
        self._ceiling_ns = mandate.ceiling_ns
        self._lease_ends_ns = self._stored_ceiling_ns = _NEVER
        self._followers: defaultdict[ServerId, _Follower] = defaultdict(_Follower)
        for voter, stamp in mandate.stamps.items():
            self._followers[voter] = _Follower(heard_ns=raw_ns, stamp=stamp, stamp_ns=raw_ns)

        # Earlier epochs answered below the ceiling, and their answers last one holdover.
        self._above_old_samples_ns = mandate.ceiling_ns + drift.at_most(HOLDOVER_NS)
        self._starts_at_ns = raw_ns
        if mandate.membership.epoch == 0:
            self.start = Start.GENESIS
        elif mandate.old_timeline is None:
            self.start = Start.COLD
            self._starts_at_ns += drift.at_most(HOLDOVER_NS)
        elif mandate.old_timeline.earliest > self._above_old_samples_ns:
            self.start = Start.LAPSED
        else:
            self.start = Start.BRIDGE
            self.timeline = Timeline(raw_ns, mandate.old_timeline, drift)
        self.advance(raw_ns, wall_ns)

    def read(self, raw_ns: int) -> Interval | None:
        """The answer to a poll. One clock reading decides both the lease and the time."""
        if self.timeline is None or not self.holds_lease(raw_ns):
            return None
        reading = self.timeline.read(raw_ns)
        return reading if reading.latest < self._stored_ceiling_ns else None

    def holds_lease(self, raw_ns: int) -> bool:
        return raw_ns < self._lease_ends_ns

    def is_abandoned(self, raw_ns: int) -> bool:
        """One that can send but not hear must stop, or its heartbeats would block a successor."""
        return not self.membership.is_majority(self._heard_since(raw_ns - LEASE_NS))

    def is_outvoted(self) -> bool:
        """A majority of clocks contradict ours, so ours is the one that broke its bound."""
        against = [s for s, f in self._followers.items() if f.disputes and not f.is_suspect]
        return self.membership.is_majority(against)

    def heirs(self, raw_ns: int) -> list[ServerId]:
        """The voters that could win an election at once, the nominee first."""
        fit = [
            server
            for server in self._heard_since(raw_ns - 3 * HEARTBEAT_NS)
            if server != self._me
            and server in self.membership.voters
            and self._followers[server].version == self.membership.version
            and not self._followers[server].is_suspect
        ]
        return sorted(fit, key=lambda server: (server != self.nominee, server))

    def advance(self, raw_ns: int, wall_ns: int) -> None:
        if self.timeline is None:
            if raw_ns < self._starts_at_ns:
                return
            start_ns = max(wall_ns, self._above_old_samples_ns)
            self.timeline = Timeline(raw_ns, Interval(start_ns, start_ns), self._drift)
        self.timeline.steer(raw_ns, wall_ns)
        time_ns = self.timeline.read(raw_ns).latest
        if self._ceiling_ns - time_ns < _CEILING_AHEAD_NS // 2:
            self._ceiling_ns = time_ns + _CEILING_AHEAD_NS

    def renewals(self, servers: Iterable[ServerId], raw_ns: int) -> list[tuple[ServerId, Renew]]:
        """For voters and for the other `servers`, which learn from it where to redirect polls."""
        reading = self.timeline.read(raw_ns) if self.timeline else None
        successor = self.nominee if self.nominee in self.heirs(raw_ns) else None
        renewals = []
        for server in sorted({*self.membership.voters, *servers}):
            follower = self._followers[server]
            echo = follower.stamp and follower.stamp.after(raw_ns - follower.stamp_ns, self._drift)
            renew = Renew(
                self.epoch, raw_ns, self.membership, self._ceiling_ns, reading, echo, successor
            )
            renewals.append((server, renew))
        return renewals

    def on_grant(self, sender: ServerId, grant: Grant, raw_ns: int) -> None:
        if grant.epoch != self.epoch:
            return
        follower = self._followers[sender]
        if grant.sent_ns > follower.heard_ns or follower.stamp is None:
            follower.heard_ns = max(follower.heard_ns, grant.sent_ns)
            follower.stamp, follower.stamp_ns = grant.stamp, raw_ns
            follower.disputes, follower.is_suspect = grant.disputes, grant.is_suspect
        if grant.stored_epoch == self.epoch:
            # From when we asked, not from when we heard: the grant may have been long on its way.
            follower.leased_ns = max(follower.leased_ns, grant.sent_ns)
            follower.version = max(follower.version, grant.stored_version)
            follower.ceiling_ns = max(follower.ceiling_ns, grant.stored_ceiling_ns)
            self._count()

    def move_toward(self, wanted: tuple[ServerId, ...], raw_ns: int) -> bool:
        """Takes a step if one is safe. False if that step is our own removal: we must resign."""
        if not self._is_membership_stored() or not self.holds_lease(raw_ns):
            return True
        responsive = self._heard_since(raw_ns - 3 * HEARTBEAT_NS)
        if step := self.membership.step_toward(wanted, responsive, self._me):
            if self._me not in step.voters:
                return False
            self.membership = step
            self._count()
        return True

    def _is_membership_stored(self) -> bool:
        stored = self.membership.reached_by_majority(lambda voter: self._followers[voter].version)
        return stored == self.membership.version

    def _heard_since(self, raw_ns: int) -> list[ServerId]:
        return [server for server, seen in self._followers.items() if seen.heard_ns > raw_ns]

    def _count(self) -> None:
        reached, followers = self.membership.reached_by_majority, self._followers
        self._lease_ends_ns = reached(lambda voter: followers[voter].leased_ns) + LEASE_NS
        self._stored_ceiling_ns = reached(lambda voter: followers[voter].ceiling_ns)
