"""From a transaction's writes to the locks that they need and the changes that they make."""

import asyncio
from collections.abc import Iterator, Sequence

from truespan.runtime.tasks import Pace
from truespan.storage.mvcc import VersionStore
from truespan.storage.spans import Span, is_point, point
from truespan.tablet.commands import Change
from truespan.tablet.locks import Claim, Mode
from truespan.tablet.overlay import Overlay
from truespan.tablet.writes import (
    Charter,
    Check,
    Delete,
    Expect,
    ExpectationFailed,
    Patch,
    Put,
    Write,
    charter_span,
)

_PUTS_AT_ONCE = 5_000


def claims_for(writes: Sequence[Write], prepared: bool) -> Iterator[Claim]:
    """A patch builds on the version before it, so patches must be applied in timestamp order.

    A prepared transaction's timestamp comes from elsewhere, so its patches cannot share a lock.
    Nor can keys that only the timestamp tells apart: a leader never picks one twice, but two may.
    """
    put, anything = Mode.PUT, Expect.ANYTHING
    for write in writes:
        if isinstance(write, Put) and write.expect is anything and write.key_stamp is None:
            yield put, write.key, write.key + b"\x00"
        elif isinstance(write, Check):
            yield Mode.READ, write.start, write.end
        elif isinstance(write, Charter):
            yield Mode.EXCLUSIVE, *charter_span(write.database)
        elif isinstance(write, Delete):
            yield Mode.EXCLUSIVE, write.start, write.end
        elif stamp := write.key_stamp:
            apart = Mode.EXCLUSIVE if prepared else Mode.PATCH
            for start, end in stamp.within:
                yield (apart if stamp.is_distinct else Mode.PUT), start, end
        else:
            shares = isinstance(write, Patch) and not prepared and write.expect is not Expect.ABSENT
            mode = Mode.PATCH if shares else Mode.EXCLUSIVE
            yield mode, write.key, write.key + b"\x00"


async def evaluate(writes: Sequence[Write], versions: VersionStore) -> list[Change]:
    """The writes' locks must be held. It may pause, so they must be checked again afterward."""
    if len(writes) <= _PUTS_AT_ONCE:
        puts = {each.key: each for each in writes if isinstance(each, Put) and not each.expect}
        if len(puts) == len(writes):  # None depends on another, or on what is stored.
            return list(puts.values())
    overlay, pace = Overlay(), Pace()
    for index, write in enumerate(writes):
        if not isinstance(write, Delete | Charter) and write.expect is not Expect.ANYTHING:
            span = (write.start, write.end) if isinstance(write, Check) else point(write.key)
            if await _any_row(span, overlay, versions, pace) != (write.expect is Expect.PRESENT):
                raise ExpectationFailed(index)
        overlay.add(write)
        if pace.is_due():
            await asyncio.sleep(0)
    charters = [write for write in writes if isinstance(write, Charter)]
    return [*(Delete(*span) for span in overlay.deleted()), *overlay.rows.values(), *charters]


async def _any_row(span: Span, overlay: Overlay, versions: VersionStore, pace: Pace) -> bool:
    if is_point(span):
        key = span[0]
        return key in overlay.rows or (not overlay.hides(key) and versions.get(key) is not None)
    if next(overlay.keys_in(span), None) is not None:
        return True
    for stored in versions.keys(span):
        if stored is not None and not overlay.hides(stored):
            return True
        if pace.is_due():
            await asyncio.sleep(0)
    return False
