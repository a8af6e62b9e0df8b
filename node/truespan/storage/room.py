"""How full a disk is. A server stops short of the end, as RocksDB needs room to make room."""

import enum

from truespan.runtime.disk import Disk

_LEAST_RESERVE_BYTES = 128 << 20
_MOST_RESERVE_BYTES = 1 << 30


class Room(enum.IntEnum):
    EXHAUSTED = 0
    """The server's replicas stand still, as if it were down."""
    FULL = 1
    """It still replicates, so that rows can be deleted, but counts as having no room for more."""
    ENOUGH = 2


def room_on(disk: Disk) -> Room:
    free_bytes, total_bytes = disk.space_bytes()
    reserve_bytes = max(_LEAST_RESERVE_BYTES, min(total_bytes // 20, _MOST_RESERVE_BYTES))
    if free_bytes < reserve_bytes // 4:
        return Room.EXHAUSTED
    return Room.FULL if free_bytes < reserve_bytes else Room.ENOUGH
