"""What a tablet's log entries say. Every check was made before they were proposed."""

import msgspec

from truespan.runtime.packed import Packed
from truespan.tablet.locks import Claim
from truespan.tablet.protocol import Outcome, Transaction
from truespan.tablet.writes import Delete, Patch, Put

Change = Put | Patch | Delete
"""A command's deletions come first, and it has at most one other change for each key."""


class Commit(Packed, tag=0):
    key: bytes
    timestamp_ns: int
    changes: list[Change]
    participants: tuple[int, ...]


class Abort(Packed, tag=1):
    """Bars the transaction for good, so that a commit still on its way cannot succeed."""

    key: bytes
    outcome: Outcome


class Prepare(Packed, tag=2):
    transaction: Transaction
    timestamp_ns: int
    coordinator: int
    changes: list[Change]
    claims: list[Claim]


class Finish(Packed, tag=3):
    """Commits a prepared transaction at the timestamp, or aborts it if there is none."""

    key: bytes
    timestamp_ns: int | None


class Forget(Packed, tag=4):
    """Drops decisions that every participant has, and the outcomes of long-gone transactions."""

    decisions: list[bytes]
    began_before_ns: int


Command = Commit | Abort | Prepare | Finish | Forget

encode_command = msgspec.msgpack.Encoder().encode
decode_command = msgspec.msgpack.Decoder(Command).decode
