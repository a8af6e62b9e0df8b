"""What replicas store and say to each other."""

import zlib
from dataclasses import dataclass, field

from truespan.paxos.membership import Membership
from truespan.runtime.packed import Packed
from truespan.runtime.rpc import ServerId

Ballot = int
"""A round above a hash of the proposer. A ballot is promised once, so a collision harms nothing."""


def ballot_above(ballot: Ballot, proposer: ServerId) -> Ballot:
    return ((ballot >> 16) + 1) << 16 | zlib.crc32(proposer.encode()) & 0xFFFF


class Entry(Packed):
    ballot: Ballot
    command: bytes = b""
    membership: Membership | None = None


class Position(Packed, order=True):
    """An entry's place. Of two logs, the one whose last position is greater is more advanced."""

    ballot: Ballot = 0
    index: int = 0


class Promises(Packed):
    """What an acceptor must never forget."""

    ballot: Ballot = 0
    lease_ballot: Ballot = 0
    lease_until_ns: int = 0
    forgotten_through: int = 0
    """It was once removed, and deleted a log that reached at most this far."""


class Closed(Packed):
    """A leader's word that no entry after `index` will have a timestamp at or before this one."""

    index: int = 0
    timestamp_ns: int = 0


class Prepare(Packed, tag=0):
    """Phase 1a. A `trial` changes nothing, so a cut-off replica cannot run its ballot up."""

    ballot: Ballot
    trial: bool
    last: Position
    chosen: int
    released: Ballot
    """The leader of this ballot has given up its lease."""


class Promise(Packed, tag=1):
    """Phase 1b. If the acceptor's log is the more advanced, it brings what follows `previous`."""

    ballot: Ballot
    trial: bool
    last: Position
    previous: Position = Position()
    entries: tuple[Entry, ...] = ()


class Accept(Packed, tag=2):
    """Phase 2a, and a request for a lease vote. With no entries it is a heartbeat."""

    ballot: Ballot
    previous: Position
    entries: tuple[Entry, ...]
    chosen: int
    lease_until_ns: int
    closed: Closed = Closed()
    everywhere: int = 0
    """Every possible leader has the log this far, so a witness can let it go."""


class Accepted(Packed, tag=3):
    """Phase 2b: the log matches the leader's through `index`. That and the vote are durable."""

    ballot: Ballot
    index: int
    lease_until_ns: int


class Mismatch(Packed, tag=4):
    """The entries did not fit. The log is known to match the leader's only through `index`."""

    ballot: Ballot
    index: int


class Outbid(Packed, tag=5):
    """The sender has promised this ballot."""

    ballot: Ballot


class TooFarBehind(Packed, tag=6):
    """The leader's log no longer reaches back to the recipient's, which must fetch a snapshot."""

    ballot: Ballot


class Handover(Packed, tag=7):
    """The leader has given up its lease, and the recipient should take over at once."""

    ballot: Ballot


class Chosen(Packed, tag=8):
    """From a witness, for a candidate that is too far behind to catch up in one promise."""

    ballot: Ballot
    previous: Position
    entries: tuple[Entry, ...]


Message = (
    Prepare | Promise | Accept | Accepted | Mismatch | Outbid | TooFarBehind | Handover | Chosen
)


@dataclass(slots=True)
class Output:
    """What the host must do, in this order, before it next touches the machine.

    1. Write `promises` and `entries` in one batch, first dropping the log from `first_index` on if
       `overwrites`.
    2. Send `messages`, and apply `chosen`.
    3. Send `messages_after_sync` once this and every earlier batch is durable. Some may be for the
       replica itself: that is how its own disk gets its vote.
    """

    promises: Promises | None = None
    first_index: int = 0
    entries: list[Entry] = field(default_factory=list)
    overwrites: bool = False
    messages: list[tuple[ServerId, Message]] = field(default_factory=list)
    first_chosen_index: int = 0
    chosen: list[Entry] = field(default_factory=list)
    messages_after_sync: list[tuple[ServerId, Message]] = field(default_factory=list)
    fetch_snapshot_from: ServerId | None = None
