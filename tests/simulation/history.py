"""What clients did and saw, and a plain model of what that should mean."""

from dataclasses import dataclass, field

import msgspec

from truespan.tablet.writes import Check, Delete, Expect, Patch


@dataclass
class Read:
    spans: list
    rows: dict


@dataclass
class Attempt:
    """A snapshot, or one try at a read-write transaction. Times are the simulation's true ones."""

    started_ns: int
    id: object = None
    steps: list = field(default_factory=list)
    strong: bool = True
    committing_ns: int | None = None
    finished_ns: int | None = None
    timestamp_ns: int | None = None
    settled: bool = False


def cells_of(encoded):
    return msgspec.msgpack.decode(encoded)


def rows_in(rows, spans):
    return {key: row for key, row in rows.items() if any(a <= key < b for a, b in spans)}


def apply_write(rows, write):
    """Returns whether the write's expectation held. Rows are replaced, never changed."""
    if isinstance(write, Delete):
        for key in rows_in(rows, [(write.start, write.end)]):
            del rows[key]
        return True
    if isinstance(write, Check):
        present = bool(rows_in(rows, [(write.start, write.end)]))
    else:
        present = write.key in rows
        base = rows.get(write.key, {}) if isinstance(write, Patch) else {}
        rows[write.key] = base | cells_of(write.cells)
    return write.expect is Expect.ANYTHING or present == (write.expect is Expect.PRESENT)
