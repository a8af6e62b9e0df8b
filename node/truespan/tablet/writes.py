"""What a transaction asks a tablet to do at commit.

Writes take effect in order, each seeing those before it. Their expectations are checked by the
leader under locks, so an insert or an update costs no round trip of its own.

To a tablet, a row is a MessagePack map from cell numbers to values that it does not interpret.
"""

import enum
from collections.abc import Iterable

import msgspec

from truespan.errors import FailedPrecondition
from truespan.runtime.packed import Packed
from truespan.storage import keys
from truespan.storage.spans import Span, point, prefix_end

Row = tuple[bytes, bytes]
"""A key and its cells."""

PENDING_TIMESTAMP = (1 << 64) - 1
"""Stands for its commit timestamp in a transaction's keys, and in the cells that it reads back."""

_PENDING_PART = keys.encode_int(PENDING_TIMESTAMP)


class Expect(enum.IntEnum):
    ANYTHING = 0
    ABSENT = 1
    PRESENT = 2


class KeyStamp(Packed):
    """Has the commit timestamp put into a key, whose parts at `offsets` are `PENDING_TIMESTAMP`.

    Nobody knows the final key until the locks are held, so all that it could be is locked.
    """

    offsets: tuple[int, ...]
    is_distinct: bool = True
    """Whether two commits at one timestamp could make the same key, and so must be kept apart."""
    within: tuple[Span, ...] = ()
    """The receiving group's parts of `reach`. The group writes the row only if it falls there."""

    def applied(self, key: bytes, timestamp_ns: int) -> bytes:
        for offset in reversed(self.offsets):
            end, part = offset + len(_PENDING_PART), keys.encode_int(timestamp_ns)
            ascends = key[offset:end] == _PENDING_PART
            key = key[:offset] + (part if ascends else keys.invert(part)) + key[end:]
        return key

    def reach(self, key: bytes, not_before_ns: int) -> Span:
        """Whatever `key` becomes at or after the given timestamp.

        It stops short of `key` itself, so that writers who look for their own rows do not conflict.
        """
        pending = key[: self.offsets[0] + len(_PENDING_PART)]
        earliest = KeyStamp(self.offsets[:1]).applied(pending, not_before_ns)
        if earliest < pending:
            return earliest, pending
        return prefix_end(pending), prefix_end(earliest)


class Put(Packed, tag=0):
    """Replaces the whole row. The cells in `stamped` get the commit timestamp, in nanoseconds."""

    key: bytes
    cells: bytes
    expect: Expect = Expect.ANYTHING
    stamped: tuple[int, ...] = ()
    key_stamp: KeyStamp | None = None


class Patch(Packed, tag=1):
    """Sets some cells and keeps the rest. It creates the row if there is none."""

    key: bytes
    cells: bytes
    expect: Expect = Expect.ANYTHING
    stamped: tuple[int, ...] = ()
    key_stamp: KeyStamp | None = None


class Delete(Packed, tag=2):
    """Deletes every row of `[start, end)`."""

    start: bytes
    end: bytes


class Check(Packed, tag=3):
    """Changes nothing. It expects some row in `[start, end)`, or none, within one directory."""

    start: bytes
    end: bytes
    expect: Expect


class Charter(Packed, tag=4):
    """Sets what a group holds of one database. Whatever it stops holding is erased at once."""

    database: int
    epoch: int
    """Requests of an earlier epoch are refused from now on."""
    owned: tuple[Span, ...]
    retention_ns: int
    arriving: Span | None = None
    move: int = 0
    """The only move that may copy into `arriving`."""


def charter_span(database: int) -> Span:
    """What is locked to read or change a charter. No row is there."""
    return point(b"\x00charter/" + database.to_bytes(4))


RowWrite = Put | Patch | Delete | Check
Write = RowWrite | Charter


class ExpectationFailed(FailedPrecondition):
    """The write at `index` did not find what it expected, and nothing was committed."""

    def __init__(self, index: int) -> None:
        super().__init__(index)
        self.index = index


decode_cells = msgspec.msgpack.Decoder(dict[int, msgspec.Raw]).decode


def merge_cells(base: bytes, changes: bytes) -> bytes:
    return msgspec.msgpack.encode(decode_cells(base) | decode_cells(changes))


def stamp_cells(cells: bytes, stamped: Iterable[int], timestamp_ns: int) -> bytes:
    return msgspec.msgpack.encode({**decode_cells(cells), **dict.fromkeys(stamped, timestamp_ns)})


def combine(earlier: Put | Patch, later: Patch) -> Put | Patch:
    """One write with the effect of both, and with no expectation."""
    overwritten = decode_cells(later.cells)
    stamped = {cell for cell in earlier.stamped if cell not in overwritten}.union(later.stamped)
    cells = merge_cells(earlier.cells, later.cells)
    return type(earlier)(
        earlier.key, cells, stamped=tuple(sorted(stamped)), key_stamp=earlier.key_stamp
    )
