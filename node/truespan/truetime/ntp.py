"""The client's half of an NTP version 4 exchange. It never reads this host's wall clock."""

import struct
from typing import NamedTuple

from truespan.runtime.clock import SECOND_NS
from truespan.truetime.interval import Interval
from truespan.truetime.timing import Drift

NONCE_BYTES = 8
_PACKET = struct.Struct(">BBbbII4s8x8sQQ")
_VERSION, _CLIENT, _SERVER = 4, 3, 4
_UNSYNCHRONIZED_LEAP, _UNSYNCHRONIZED_STRATUM = 3, 16
_UNIX_EPOCH_S = 2_208_988_800


class Unusable(Exception):
    """The master answered, and gave no time."""


class Reply(NamedTuple):
    received_ns: int
    sent_ns: int
    error_ns: int
    """The master's own bound: half its delay to the reference clock, and all its dispersion."""

    def bounds(self, round_trip_ns: int, drift: Drift) -> Interval:
        """At its arrival: after it was sent, and within a round trip of the request's receipt."""
        latest = self.received_ns + drift.at_most(round_trip_ns)
        return Interval(self.sent_ns - self.error_ns, latest + self.error_ns)


def request(nonce: bytes) -> bytes:
    """A server echoes the transmit timestamp unread, so a random one matches its reply."""
    return bytes([_VERSION << 3 | _CLIENT]).ljust(_PACKET.size - NONCE_BYTES, b"\0") + nonce


def nonce_of(packet: bytes) -> bytes:
    return packet[24 : 24 + NONCE_BYTES]


def parse_reply(packet: bytes) -> Reply:
    if len(packet) < _PACKET.size or packet[0] & 7 != _SERVER:
        raise Unusable("its reply is not NTP")
    flags, stratum, _, precision, delay, dispersion, code, _, received, sent = _PACKET.unpack_from(
        packet
    )
    if stratum == 0 and code.isalpha():
        raise Unusable(f"it refuses us with the code {code.decode()}")
    if flags >> 6 == _UNSYNCHRONIZED_LEAP or not 0 < stratum < _UNSYNCHRONIZED_STRATUM:
        raise Unusable("it is not synchronized")
    if not received or not sent:
        raise Unusable("its reply has no timestamps")
    # Delay and dispersion are in 65,536ths of a second, and a server may have rounded them down.
    distance_ns = ((delay + 1) + 2 * (dispersion + 1)) * SECOND_NS >> 17
    precision_ns = int(2.0**precision * SECOND_NS)
    return Reply(_unix_ns(received), _unix_ns(sent), distance_ns + precision_ns + 3)


def _unix_ns(timestamp: int) -> int:
    # The seconds wrap in 2036. Counted from 1970 instead, they last until 2106.
    return (timestamp - (_UNIX_EPOCH_S << 32)) % (1 << 64) * SECOND_NS >> 32
