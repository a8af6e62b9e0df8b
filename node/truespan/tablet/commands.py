"""What a tablet's log entries say. Every check was made before they were proposed."""

import msgspec

from truespan.runtime.disk import Pair
from truespan.runtime.packed import Packed
from truespan.tablet.locks import Claim
from truespan.tablet.protocol import Outcome, Transaction
from truespan.tablet.writes import Charter, Delete, Patch, Put

Change = Put | Patch | Delete | Charter
"""A command's deletions come first and its charter last. No key has two puts or patches."""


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


class Import(Packed, tag=5):
    """Versions from another group, which count only while the charter names their move."""

    database: int
    move: int
    horizon_ns: int
    versions: list[Pair]


class Collect(Packed, tag=6):
    """Bars reads of the database before the horizon, and drops what only they could see."""

    database: int
    horizon_ns: int
    keys: list[bytes]


Command = Commit | Abort | Prepare | Finish | Forget | Import | Collect

encode_command = msgspec.msgpack.Encoder().encode
decode_command = msgspec.msgpack.Decoder(Command).decode
