"""From a transaction's writes to the locks that they need and the changes that they make."""

from collections.abc import Iterator, Sequence

from truespan.storage.mvcc import LATEST, VersionStore
from truespan.storage.spans import Span, from_key, is_point
from truespan.tablet.commands import Change, Erase
from truespan.tablet.locks import Claim, Mode
from truespan.tablet.overlay import Overlay
from truespan.tablet.writes import Check, Delete, Expect, ExpectationFailed, Put, Write

_PAGE_ROWS = 256
_PAGE_BYTES = 1 << 20


def claims_for(writes: Sequence[Write], prepared: bool) -> Iterator[Claim]:
    """A patch builds on the version before it, so patches must be applied in timestamp order.

    A prepared transaction's timestamp comes from elsewhere, so its patches cannot share a lock.
    """
    for write in writes:
        if isinstance(write, Check):
            yield Mode.READ, write.start, write.end
        elif isinstance(write, Delete):
            yield Mode.EXCLUSIVE, write.start, write.end
        else:
            if isinstance(write, Put):
                mode = Mode.PUT if write.expect is Expect.ANYTHING else Mode.EXCLUSIVE
            else:
                shares = not prepared and write.expect is not Expect.ABSENT
                mode = Mode.PATCH if shares else Mode.EXCLUSIVE
            yield mode, write.key, write.key + b"\x00"


def evaluate(writes: Sequence[Write], versions: VersionStore) -> list[Change]:
    """At most one change for each key. The writes' locks must be held."""
    overlay = Overlay()
    for index, write in enumerate(writes):
        if not isinstance(write, Delete) and write.expect is not Expect.ANYTHING:
            if isinstance(write, Check):
                span = (write.start, write.end)
            else:
                span = (write.key, write.key + b"\x00")
            if _any_row(span, overlay, versions) != (write.expect is Expect.PRESENT):
                raise ExpectationFailed(index)
        overlay.add(write)
    changes: list[Change] = list(overlay.rows.values())
    erased = (key for key in _stored_keys(overlay.deleted(), versions) if key not in overlay.rows)
    return changes + [Erase(key) for key in erased]


def _any_row(span: Span, overlay: Overlay, versions: VersionStore) -> bool:
    if is_point(span):
        key = span[0]
        return key in overlay.rows or (not overlay.hides(key) and versions.get(key) is not None)
    if next(overlay.keys_in(span), None) is not None:
        return True
    return any(not overlay.hides(key) for key in _stored_keys([span], versions))


def _stored_keys(spans: list[Span], versions: VersionStore) -> Iterator[bytes]:
    while spans:
        rows, resume_key = versions.scan(spans, LATEST, _PAGE_ROWS, _PAGE_BYTES)
        yield from (key for key, _ in rows)
        spans = [] if resume_key is None else from_key(spans, resume_key)
