"""Which group holds which of a database's keys."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from typing import Self

import msgspec

from truespan.storage.spans import Span


class LocationMap(msgspec.Struct, frozen=True):
    """Group `groups[i]` holds the keys from `starts[i]` up to the next start."""

    starts: tuple[bytes, ...]
    groups: tuple[int, ...]

    @classmethod
    def all_in(cls, group: int) -> Self:
        return cls((b"",), (group,))

    def group_of(self, key: bytes) -> int:
        return self.groups[bisect_right(self.starts, key) - 1]

    def has_boundary(self, key: bytes) -> bool:
        return self.starts[bisect_right(self.starts, key) - 1] == key

    def cut(self, span: Span) -> Iterator[tuple[int, Span]]:
        """The span's parts in key order, each with its group."""
        start, end = span
        place = bisect_right(self.starts, start)
        while place < len(self.starts) and self.starts[place] < end:
            yield self.groups[place - 1], (start, self.starts[place])
            start = self.starts[place]
            place += 1
        yield self.groups[place - 1], (start, end)

    def runs(self, spans: Iterable[Span]) -> list[tuple[int, list[Span]]]:
        """Sorted spans, as the fewest runs that each lie in one group."""
        runs: list[tuple[int, list[Span]]] = []
        for span in spans:
            for group, part in self.cut(span):
                if not runs or runs[-1][0] != group:
                    runs.append((group, []))
                runs[-1][1].append(part)
        return runs

    def assigned(self, span: Span, group: int) -> Self:
        start, end = span
        if start >= end:
            return self
        first, last = bisect_left(self.starts, start), bisect_right(self.starts, end)
        following = self.groups[last - 1]
        starts, groups = list(self.starts), list(self.groups)
        bounds = [(start, group)] if first == 0 or groups[first - 1] != group else []
        bounds += [(end, following)] if following != group else []
        starts[first:last], groups[first:last] = [b[0] for b in bounds], [b[1] for b in bounds]
        return type(self)(tuple(starts), tuple(groups))
