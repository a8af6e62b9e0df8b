"""The calls of Truespan's own gRPC service. Requests and replies are JSON.

A reply may gain fields in any release. A request with a field that the server does not know is
refused, since ignoring it would do something other than what was asked.
"""

import msgspec

SERVICE = "truespan.v1.Universe"


class Drain(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    server: str
    draining: bool = True


class Row(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What Locate and Split take."""

    database: str
    """Its full name, or its id."""
    table: str
    key: tuple[str, ...] = ()
    """The first few values of the key, as text."""


class Move(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The directories whose keys begin with `key`, or else those from `start` up to `end`."""

    database: str
    table: str
    group: int
    key: tuple[str, ...] = ()
    start: tuple[str, ...] = ()
    end: tuple[str, ...] = ()


class Nomination(msgspec.Struct, frozen=True):
    """Of the next primary time server."""

    server: str | None = None
