"""Locks on keys and ranges, with wound-wait.

A request enters the table at once and waits for whoever was there before it, so nobody starves. It
wounds those of them that are younger. Waits then run only from young to old, or to a transaction
that needs no more locks, so there is no deadlock.
"""

import asyncio
import enum
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from operator import itemgetter

from sortedcontainers import SortedList

from truespan.errors import TruespanError
from truespan.runtime.slowest import Slowest
from truespan.storage.spans import Span, first_ending_after, is_point, overlaps


class Mode(enum.IntFlag):
    """Holders of one mode share a lock, unless it is `EXCLUSIVE`. Different modes conflict."""

    READ = 1
    PUT = 2
    """Blind writes of whole rows, which their timestamps put in order."""
    PATCH = 4
    """Blind writes of some cells, for commits that reach the log in timestamp order."""
    EXCLUSIVE = 8


Claim = tuple[Mode, bytes, bytes]

_EXCLUSIVE = int(Mode.EXCLUSIVE)
_READ = int(Mode.READ)
_MODES_IN = [list(Mode(held)) for held in range(2 * _EXCLUSIVE)]
_CLAIMS_PER_TURN = 500
_KEYS_WORTH_SORTING = 1_000
_KEY_BYTES_NOTED = 512


class Holder:
    """One transaction's locks. Of two ranks, the lower is the older."""

    def __init__(self, rank: tuple[int, bytes]) -> None:
        self.rank = rank
        self.points: dict[bytes, int] = {}
        self.ranges: dict[int, list[Span]] = {}
        self.released: TruespanError | None = None
        """Once its locks are gone, the error for any further use of them."""
        self._blockers: dict[Holder, None] = {}
        self._blocking: list[Holder] = []
        self._changed: asyncio.Event | None = None

    def claims(self) -> list[Claim]:
        claims = [
            (mode, key, key + b"\x00")
            for key, held in self.points.items()
            for mode in _MODES_IN[held]
        ]
        for held, spans in self.ranges.items():
            claims += [(Mode(held), start, end) for start, end in spans]
        return claims

    def check_held(self) -> None:
        if self.released is not None:
            raise type(self.released)(*self.released.args)

    async def until_released(self) -> None:
        while self.released is None:
            await self._next_change()

    async def _next_change(self) -> None:
        self._changed = self._changed or asyncio.Event()
        await self._changed.wait()

    def _announce(self) -> None:
        if self._changed is not None:
            self._changed.set()
            self._changed = None


_Crowd = dict[int, dict[Holder, None]]
"""A key's several holders, by the modes that each holds, so that those who share cost nothing."""


class LockTable:
    def __init__(
        self, wound: Callable[[Holder], None], conflicts: Slowest[tuple[bytes, bool]]
    ) -> None:
        """`wound` must release the holder, or see to it that it is released before long."""
        self._wound = wound
        self._conflicts = conflicts
        self._points: dict[bytes, Holder | _Crowd] = {}
        self._ordered: SortedList[bytes] | None = None
        """The keys of `_points`. It is kept up only while ranges are being asked about."""
        self._keys_since_range = 0
        self._range_holders: dict[Holder, None] = {}

    async def acquire(self, holder: Holder, claims: Iterable[Claim]) -> None:
        """Raises the holder's `released` error if it loses its locks first."""
        remaining, wounds = iter(claims), 0
        contested: Span | None = None
        while True:
            holder.check_held()
            some = list(islice(remaining, _CLAIMS_PER_TURN))
            for other, span in self.enter(holder, some).items():
                if other not in holder._blockers and other.released is None:
                    holder._blockers[other] = None
                    other._blocking.append(holder)
                    contested = contested or span
                    if other.rank > holder.rank:
                        self._wound(other)
                        wounds += other.released is not None
            if len(some) < _CLAIMS_PER_TURN:
                break
            await asyncio.sleep(0)
        started_ns = self._conflicts.raw_ns() if contested else 0
        try:
            while holder._blockers and holder.released is None:
                await holder._next_change()
        finally:
            if contested:
                subject = contested[0][:_KEY_BYTES_NOTED], not is_point(contested)
                self._conflicts.note(subject, started_ns, wounds)
        holder.check_held()

    def enter(self, holder: Holder, claims: Iterable[Claim]) -> dict[Holder, Span]:
        """Records the claims without waiting, and returns who is in their way, and of which."""
        in_the_way: dict[Holder, Span] = {}
        points, own = self._points, holder.points
        for flag, start, end in claims:
            mode, span = int(flag), (start, end)
            is_one_key = end == start + b"\x00"
            if is_one_key and start not in points and not self._range_holders:
                points[start], own[start] = holder, mode
                if self._ordered is not None:
                    self._order(self._ordered, start)
                continue
            if start >= end or _covers(holder, mode, span):
                continue
            for other in self._overlapping(span, 0 if mode == _EXCLUSIVE else mode):
                if other is not holder:
                    in_the_way[other] = span
            if is_one_key:
                self._enter_point(holder, mode, start)
            else:
                _merge_into(holder.ranges.setdefault(mode, []), start, end)
                self._range_holders[holder] = None
        return in_the_way

    def release(self, holder: Holder, error: TruespanError) -> None:
        if holder.released is not None:
            return
        holder.released = error
        self._remove_points(holder, iter(holder.points))
        self._range_holders.pop(holder, None)
        for waiter in holder._blocking:
            del waiter._blockers[holder]
            if not waiter._blockers:
                waiter._announce()
        holder._blocking = []
        holder._announce()

    def writers(self, spans: Iterable[Span]) -> list[Holder]:
        """Everyone who means to write in the spans."""
        return list({each: None for span in spans for each in self._overlapping(span, _READ)})

    def _remove_points(self, holder: Holder, keys: Iterator[bytes]) -> None:
        """A slice in each turn of the loop. Those that wait for theirs are in nobody's way."""
        some = list(islice(keys, _CLAIMS_PER_TURN))
        for key in some:
            if isinstance(there := self._points[key], dict):
                _leave(there, holder, holder.points[key])
                if there:
                    continue
            del self._points[key]
            if self._ordered is not None:
                self._ordered.remove(key)
        if len(some) == _CLAIMS_PER_TURN:
            asyncio.get_running_loop().call_soon(self._remove_points, holder, keys)

    def _enter_point(self, holder: Holder, mode: int, key: bytes) -> None:
        there, before = self._points.get(key), holder.points.get(key, 0)
        if there is None:
            self._points[key] = holder
            if self._ordered is not None:
                self._order(self._ordered, key)
        elif there is not holder:
            if isinstance(there, Holder):
                there = self._points[key] = {there.points[key]: {there: None}}
            if before:
                _leave(there, holder, before)
            there.setdefault(before | mode, {})[holder] = None
        holder.points[key] = before | mode

    def _order(self, ordered: "SortedList[bytes]", key: bytes) -> None:
        ordered.add(key)
        self._keys_since_range += 1
        if self._keys_since_range > max(_KEYS_WORTH_SORTING, len(ordered)):
            self._ordered = None

    def _overlapping(self, span: Span, unless_only: int) -> Iterator[Holder]:
        """The holders of any lock in the span, but for those held in just the one mode."""
        for key in span[:1] if is_point(span) else self._keys_in(span):
            if isinstance(there := self._points.get(key), Holder):
                if there.released is None and there.points[key] != unless_only:
                    yield there
            elif there:
                for held, holders in there.items():
                    if held != unless_only:
                        yield from (each for each in holders if each.released is None)
        for holder in self._range_holders:
            for held, spans in holder.ranges.items():
                if held != unless_only and overlaps(spans, span):
                    yield holder

    def _keys_in(self, span: Span) -> Iterator[bytes]:
        if self._ordered is None:
            self._ordered = SortedList(self._points)
        self._keys_since_range = 0
        return self._ordered.irange(*span, (True, False))


def _leave(crowd: _Crowd, holder: Holder, held: int) -> None:
    del crowd[held][holder]
    if not crowd[held]:
        del crowd[held]


def _merge_into(spans: list[Span], start: bytes, end: bytes) -> None:
    """Keeps them sorted and disjoint."""
    first = bisect_left(spans, start, key=itemgetter(1))
    last = bisect_right(spans, end, key=itemgetter(0))
    if first < last:
        start, end = min(start, spans[first][0]), max(end, spans[last - 1][1])
    spans[first:last] = [(start, end)]


def _covers(holder: Holder, mode: int, span: Span) -> bool:
    if is_point(span) and holder.points.get(span[0], 0) & (mode | _EXCLUSIVE):
        return True
    for held, spans in holder.ranges.items():
        found = first_ending_after(spans, span[0]) if held in (mode, _EXCLUSIVE) else None
        if found and found[0] <= span[0] and span[1] <= found[1]:
            return True
    return False
