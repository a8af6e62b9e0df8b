"""The next range to move, from policy, users' wishes and load. A balanced universe has none."""

import itertools
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import msgspec

from truespan.placement.database import Database, Schemas, Wish
from truespan.placement.roster import Roster
from truespan.placement.wanted import Wanted, usable_placements
from truespan.storage.spans import Span
from truespan.tablet.sweeper import Sample
from truespan.tablet.system_keys import ROOT_GROUP

_LEAST_SHARE = 0.2


class Survey(msgspec.Struct, frozen=True):
    """A leader's account of its group."""

    sizes: list[Sample] | None
    """None until it has measured."""
    requests_per_s: float = 0
    busy_keys: list[bytes] = []


@dataclass(frozen=True)
class Step:
    database: Database
    span: Span
    source: int
    placement: str
    target: int | None
    """None asks for a new group in the placement."""
    reason: str


class Balancer:
    def __init__(
        self,
        roster: Roster,
        databases: Sequence[Database],
        surveys: Mapping[int, Survey],
        schemas: Schemas,
        now_ns: int,
    ) -> None:
        self.wanted = {database.id: Wanted.of(database, roster, schemas) for database in databases}
        self._policy = roster.policy
        self._usable, _ = usable_placements(roster)
        self._placement_of = {group.id: group.placement for group in roster.groups}
        self._databases = databases
        self._surveys = surveys
        self._schemas = schemas
        self._now_ns = now_ns
        self.ranges: dict[int, list[tuple[Database, Span]]] = {}
        for database in databases:
            for group, span in database.ranges():
                self.ranges.setdefault(group, []).append((database, span))

    def steps(self) -> Iterator[Step]:
        """Most urgent first. Each is right only if none before it has been taken."""
        return itertools.chain(self.misplaced(), self.wished(), self._splits(), self._merges())

    def misplaced(self) -> Iterator[Step]:
        for database in self._databases:
            for group, whole in _live_ranges(database):
                for placement, span in self.wanted[database.id].cut(whole):
                    if placement not in (None, self._placement_of.get(group)):
                        assert placement is not None
                        target = self._roomiest(placement, self.size_of(group, span))
                        yield Step(database, span, group, placement, target, "policy")

    def wished(self) -> Iterator[Step]:
        for database in self._databases:
            # From the end, so that each of several splits moves only its own part.
            for wish in sorted(database.wishes, key=lambda wish: wish.span, reverse=True):
                yield from itertools.islice(self.steps_for(database, wish), 1)

    def steps_for(self, database: Database, wish: Wish) -> Iterator[Step]:
        """None once it is met, or if the policy has come to forbid it."""
        key = wish.span[0]
        if (table_id := database.table_id_of(key)) not in database.tables:
            return
        first, last = database.table_span(table_id)
        if wish.group is None:
            group, span = next(database.location.cut((key, last)))
            if key != first and not database.location.has_boundary(key):
                yield from self._split(database, group, span, "requested split")
            return
        for group, part in database.location.cut(wish.span):
            for placement, span in self.wanted[database.id].cut(part):
                if group != wish.group and placement == self._placement_of[wish.group]:
                    assert placement is not None
                    yield Step(database, span, group, placement, wish.group, "requested move")

    def size_of(self, group: int, span: Span) -> int:
        survey = self._surveys.get(group)
        return sum(size for _, size in _within(survey.sizes or [], span)) if survey else 0

    def _group_size(self, group: int) -> int:
        return sum(self.size_of(group, span) for _, span in self.ranges.get(group, ()))

    def _groups_in(self, placement: str) -> list[int]:
        return [id for id, name in self._placement_of.items() if name == placement and id]

    def _empty_group(self, placement: str) -> int | None:
        empty = [id for id in self._groups_in(placement) if id not in self.ranges]
        return min(empty, key=lambda id: id not in self._surveys, default=None)

    def _roomiest(self, placement: str, size_bytes: int) -> int | None:
        if (empty := self._empty_group(placement)) is not None:
            return empty
        groups = self._groups_in(placement)
        if len(groups) < self._policy.groups_per_server:
            return None
        best = min(groups, key=lambda id: (self._group_size(id), len(self.ranges[id])))
        held_bytes = self._group_size(best)
        return best if held_bytes + size_bytes < self._policy.split_bytes / 2 else None

    def _split(self, database: Database, group: int, span: Span, reason: str) -> Iterator[Step]:
        if (placement := self._placement_of.get(group)) in self._usable:
            assert placement is not None
            yield Step(database, span, group, placement, self._empty_group(placement), reason)

    def _splits(self) -> Iterator[Step]:
        for group, survey in self._surveys.items():
            if group == ROOT_GROUP or group not in self.ranges:
                continue
            if survey.sizes and self._group_size(group) > self._policy.split_bytes:
                yield from self._halve(group, survey.sizes, "size")
            if survey.requests_per_s > self._policy.split_requests_per_s:
                yield from self._halve(group, sorted(Counter(survey.busy_keys).items()), "load")

    def _halve(self, group: int, weights: list[Sample], reason: str) -> Iterator[Step]:
        """Moves the tail of one range, or all of it, whichever comes nearest to half the weight."""
        shares = [(each, span, _within(weights, span)) for each, span in self.ranges[group]]
        total = sum(weight for _, _, samples in shares for _, weight in samples)
        if total < sum(weight for _, weight in weights) and reason == "load":
            return  # The load was measured before the last move.
        best: tuple[float, Database, Span] | None = None
        for database, (start, end), samples in shares:
            starts = [self._schemas.directory_of(database, key) for key, _ in samples]
            moved = 0
            for place in reversed(range(len(samples))):
                moved += samples[place][1]
                cut = starts[place] if place else start
                if starts[place] is None or cut is None or (place and cut == starts[place - 1]):
                    continue
                miss = abs(moved / total - 0.5)
                # By size, any move helps in the end. By load, a lopsided one only chases a hot row.
                helps = moved < total if reason == "size" else miss <= 0.5 - _LEAST_SHARE
                if helps and cut >= start and (best is None or miss < best[0]):
                    best = miss, database, (cut, end)
        if best is not None:
            yield from self._split(best[1], group, best[2], reason)

    def _merges(self) -> Iterator[Step]:
        for database in self._databases:
            prefix_length = len(database.table_prefix(0))
            for (left, low), (right, high) in itertools.pairwise(_live_ranges(database)):
                placement, wanted = self._placement_of.get(left), self.wanted[database.id]
                if (
                    len(high[0]) > prefix_length
                    and not self._is_pinned(database, high[0])
                    and placement is not None
                    and placement == self._placement_of.get(right)
                    and placement == wanted.at(low[0]) == wanted.at(high[0])
                    and self._are_small_and_cold(left, right)
                ):
                    options = [(low, left, right, low[0]), (high, right, left, high[1])]
                    options.sort(key=lambda option: self.size_of(option[1], option[0]))
                    for span, source, target, far_end in options:
                        # It would also join whatever the target holds beyond its other end.
                        after = database.location.assigned(span, target)
                        if after.has_boundary(far_end) or not self._is_pinned(database, far_end):
                            yield Step(database, span, source, placement, target, "merge")

    def _is_pinned(self, database: Database, key: bytes) -> bool:
        inside_a_table = len(key) > len(database.table_prefix(0))
        return inside_a_table and database.pins.get(key, 0) >= self._now_ns

    def _are_small_and_cold(self, *groups: int) -> bool:
        """Together at a quarter of what would split them, so that they are not split again."""
        surveys = [survey for id in groups if (survey := self._surveys.get(id))]
        return (
            sum(survey.sizes is not None for survey in surveys) == len(groups)
            and sum(map(self._group_size, groups)) < self._policy.split_bytes / 4
            and sum(each.requests_per_s for each in surveys) < self._policy.split_requests_per_s / 4
        )


def _live_ranges(database: Database) -> Iterator[tuple[int, Span]]:
    for table_id in sorted(database.tables):
        yield from database.location.cut(database.table_span(table_id))


def _within(samples: list[Sample], span: Span) -> list[Sample]:
    return samples[bisect_left(samples, (span[0],)) : bisect_left(samples, (span[1],))]
