"""What time servers and timeslaves say. On the wire: one version byte, then MessagePack."""

import logging

import msgspec

from truespan.errors import NewerFormat, check_format
from truespan.runtime.rpc import ServerId
from truespan.truetime.interval import Interval
from truespan.truetime.membership import Membership
from truespan.truetime.sample import Stamp

log = logging.getLogger(__name__)

WIRE_VERSION = 1


class _Message(msgspec.Struct, frozen=True, array_like=True, tag=True):
    pass


class Probe(_Message, frozen=True):
    """Would you vote for me? Asking binds nobody, so a stray server cannot unseat a primary."""

    membership: Membership
    stamp: Stamp


class Willing(_Message, frozen=True):
    echo: Stamp
    promised_epoch: int


class Canvass(_Message, frozen=True):
    epoch: int
    membership: Membership
    stamp: Stamp


class Vote(_Message, frozen=True):
    """A durable promise to refuse all earlier epochs, with what the voter knows of them."""

    epoch: int
    echo: Stamp
    stamp: Stamp
    ceiling_ns: int
    reading: Interval | None
    """Bounds on the timeline of the epoch in the candidate's membership."""


class Renew(_Message, frozen=True):
    """The primary's heartbeat: it asks for a lease and, with `echo`, gives a sample."""

    epoch: int
    sent_ns: int
    membership: Membership
    ceiling_ns: int
    reading: Interval | None
    """None while a cold start waits."""
    echo: Stamp | None
    successor: ServerId | None = None
    """Stands first if this primary is lost. It has no bearing on safety."""


class Grant(_Message, frozen=True):
    """A lease from `sent_ns` on. It reports what is on disk so far, and never waits for a sync."""

    epoch: int
    sent_ns: int
    stamp: Stamp
    stored_epoch: int
    stored_version: int
    stored_ceiling_ns: int
    disputes: bool = False
    """The primary's readings contradict what this voter knew."""
    is_suspect: bool = False
    """This voter's own clock has lately broken its bound."""


class Release(_Message, frozen=True):
    """The primary has stopped answering for good, so its lease need not be waited out."""

    epoch: int
    successor: ServerId | None


class Nominate(_Message, frozen=True):
    """Names the primary's successor. The epoch keeps a repeat from moving the next primary too."""

    epoch: int
    successor: ServerId | None
    at_once: bool


class Refusal(_Message, frozen=True):
    epoch: int
    promised_epoch: int


Request = Probe | Canvass | Renew | Release | Nominate
Response = Willing | Vote | Grant | Refusal


class Letter(_Message, frozen=True):
    """It names its recipient, so that a new disk at an old address ignores it."""

    universe_id: bytes
    sender: ServerId
    recipient: ServerId
    body: Request | Response


class Poll(_Message, frozen=True):
    stamp: Stamp


class Answer(_Message, frozen=True):
    universe_id: bytes
    echo: Stamp
    epoch: int
    reading: Interval


class Redirect(_Message, frozen=True):
    universe_id: bytes
    address: str


Packet = Letter | Poll | Answer | Redirect

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Packet).decode


def encode(packet: Packet) -> bytes:
    return bytes([WIRE_VERSION]) + _encode(packet)


class Decoder:
    """Drops what it cannot read, and says why once rather than at every poll."""

    def __init__(self) -> None:
        self._last_complaint = ""

    def decode(self, address: str, payload: bytes) -> Packet | None:
        try:
            check_format("the message", payload[0] if payload else 0, WIRE_VERSION)
            packet: Packet = _decode(payload[1:])
        except (NewerFormat, msgspec.DecodeError, UnicodeDecodeError) as error:
            if str(error) != self._last_complaint:
                self._last_complaint = str(error)
                log.warning("ignoring a time message from %s: %s", address, error)
            return None
        return packet
