"""Where everything lives in a server's store.

    m name                          the server's own records
    g group(4) r name               one replica's own records: its promises, its log's start
    g group(4) l index(8)           its Paxos log, with long entries in `pieces`
    g group(4) s generation(4) ...  its replicated state, which is what a snapshot copies

Numbers are big-endian. A snapshot is received into the next generation, which one write
then makes current.
"""

from collections.abc import Iterator

from truespan.runtime.disk import Disk
from truespan.storage.spans import prefix_end

FORMAT_VERSION = 1
"""Covers this layout and every record in it, log entries included."""


def server_key(name: bytes) -> bytes:
    return b"m" + name


def group_prefix(group: int) -> bytes:
    return b"g" + group.to_bytes(4)


def replica_key(group: int, name: bytes) -> bytes:
    return group_prefix(group) + b"r" + name


def log_prefix(group: int) -> bytes:
    return group_prefix(group) + b"l"


def state_prefix(group: int, generation: int) -> bytes:
    return group_prefix(group) + b"s" + generation.to_bytes(4)


def stored_groups(disk: Disk) -> Iterator[int]:
    start = b"g"
    while (pair := disk.cursor().seek(start)) and pair[0].startswith(b"g"):
        group = int.from_bytes(pair[0][1:5])
        yield group
        start = prefix_end(group_prefix(group))
