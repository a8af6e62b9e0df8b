"""Where data should live, as the operator and `truespan up` hand it to a running universe.

The universe stores it and acts on it by itself, so it holds while they are down.
"""

import msgspec


class Placement(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    name: str
    zones: tuple[str, ...]
    leader_zone: str | None = None


class Assignment(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A database, one of its root tables, or that table's directories from `start` up to `end`.

    A bound is the first few values of a key, as text. Where assignments overlap, a range beats a
    table and a table beats a database; between equals the later wins.
    """

    placement: str
    database: str
    """Its full name, or its id in any instance."""
    table: str | None = None
    start: tuple[str, ...] = ()
    end: tuple[str, ...] = ()


class Policy(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    placements: tuple[Placement, ...] = ()
    assignments: tuple[Assignment, ...] = ()
    leaving: tuple[str, ...] = ()
    """The names of servers to drain. A zone leaves when all of its servers do."""
    split_bytes: int = 512 << 20
    split_requests_per_s: int = 1_000
    merge_after_s: int = 600
    move_bytes_per_s: int = 32 << 20
    server_lost_s: int = 60
    groups_per_server: int = 3


LIMITS = {
    "split_bytes": (1, 1 << 40),
    "split_requests_per_s": (1, 10**9),
    "merge_after_s": (1, 10**9),
    "move_bytes_per_s": (64 << 10, 1 << 40),
    "server_lost_s": (1, 10**9),
    "groups_per_server": (1, 1_000),
}
