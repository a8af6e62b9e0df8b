"""What a voter keeps across a restart.

On disk: the magic bytes, a big-endian 32-bit version, the CRC-32 of the rest, and MessagePack.
"""

import struct
import zlib

import msgspec

from truespan.errors import DataLoss, check_format
from truespan.runtime.rpc import ServerId
from truespan.truetime.membership import Membership
from truespan.truetime.sample import Sample

LEDGER_VERSION = 1
_MAGIC = b"TSLEDGER"
_HEADER = struct.Struct(">8sII")


class Ledger(msgspec.Struct, frozen=True):
    universe_id: bytes
    owner: ServerId
    membership: Membership
    promised_epoch: int = 0
    promised_to: ServerId | None = None
    ceiling_ns: int = 0
    # A sample of the membership's epoch. It spares a restart on the same boot the cold start.
    sample: Sample | None = None
    boot_id: bytes = b""


def encode_ledger(ledger: Ledger) -> bytes:
    body = msgspec.msgpack.encode(ledger)
    return _HEADER.pack(_MAGIC, LEDGER_VERSION, zlib.crc32(body)) + body


def decode_ledger(data: bytes) -> Ledger:
    if len(data) >= _HEADER.size and data.startswith(_MAGIC):
        _, version, checksum = _HEADER.unpack_from(data)
        check_format("the time server's record", version, LEDGER_VERSION)
        if zlib.crc32(body := data[_HEADER.size :]) == checksum:
            return msgspec.msgpack.decode(body, type=Ledger)
    raise DataLoss("The time server's record is damaged")
