"""Half-open ranges of keys."""

from bisect import bisect_right
from collections.abc import Iterable, Sequence
from operator import itemgetter

Span = tuple[bytes, bytes]
"""`[start, end)`."""


def point(key: bytes) -> Span:
    return key, key + b"\x00"


def is_point(span: Span) -> bool:
    return span[1] == span[0] + b"\x00"


def prefix_end(prefix: bytes) -> bytes:
    """The least key above every key that starts with `prefix`, which is not all 0xff."""
    stem = prefix.rstrip(b"\xff")
    return stem[:-1] + bytes([stem[-1] + 1])


def with_prefix(prefix: bytes) -> Span:
    return prefix, prefix_end(prefix)


def normalize(spans: Iterable[Span]) -> list[Span]:
    """The same keys as sorted, disjoint spans, none of them empty."""
    merged: list[Span] = []
    for start, end in sorted(spans):
        if start >= end:
            continue
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return merged


def from_key(spans: Iterable[Span], key: bytes) -> list[Span]:
    """What is left of `spans` at and after `key`."""
    return [(max(start, key), end) for start, end in spans if end > key]


def first_ending_after(spans: Sequence[Span], key: bytes) -> Span | None:
    """Of sorted, disjoint spans."""
    place = bisect_right(spans, key, key=itemgetter(1))
    return spans[place] if place < len(spans) else None


def overlaps(spans: Sequence[Span], other: Span) -> bool:
    """Of sorted, disjoint spans."""
    found = first_ending_after(spans, other[0])
    return found is not None and found[0] < other[1]


def intersect(spans: Iterable[Span], within: Span) -> list[Span]:
    parts = ((max(start, within[0]), min(end, within[1])) for start, end in spans)
    return [part for part in parts if part[0] < part[1]]


def subtract(spans: Iterable[Span], taken: Iterable[Span]) -> list[Span]:
    left, holes, place = [], normalize(taken), 0
    for start, end in normalize(spans):
        while place < len(holes) and holes[place][0] < end:
            left.append((start, holes[place][0]))
            start = max(start, holes[place][1])
            if start > end:
                break
            place += 1
        left.append((start, end))
    return normalize(left)
