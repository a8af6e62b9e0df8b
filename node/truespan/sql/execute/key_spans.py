"""From a key condition and one run's values to the spans to scan, and so to lock.

A condition becomes a union of boxes, each of which bounds some key columns. Bounds are encoded key
parts, in which NULL, NaN and descending columns need no special cases. A box gives one span: its
leading single values, then the first range. Spans may hold more keys than meet the condition.
"""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import NamedTuple

from truespan.errors import OutOfRange
from truespan.schema.codecs import key_codec
from truespan.schema.layout import Layout, Values
from truespan.schema.types import Value
from truespan.sql.algebra import (
    AllOf,
    AnyOf,
    Expression,
    KeyCondition,
    KeyTest,
    KeyTuples,
    Provided,
    Variable,
)
from truespan.sql.execute.expressions import Evaluate, compile_expression
from truespan.sql.execute.rows import compile_values
from truespan.sql.execute.run import Run
from truespan.storage import keys, spans
from truespan.storage.spans import Span, prefix_end

MAX_COMBINATIONS = 20_000
"""Past this, an AND leaves a test to the filter rather than multiply its boxes further."""
MAX_BOXES = 100_000
"""Past this, an IN or an OR does."""

# Every encoded part starts with a byte between these.
_LOWEST, _HIGHEST = b"\x00", b"\xff"


class Probe(NamedTuple):
    """A batch of rows' values to look up. They are a set of tuples, bound under `name`."""

    name: object
    places: Mapping[Variable, int]
    """The columns that are to have those values, each with its place in a tuple."""
    matches_null: bool = False

    def sought(self, keys: Iterable[Values]) -> set[Values]:
        """The distinct tuples, with NULL in each place that is not used."""
        distinct, used = set(keys), set(self.places.values())
        if all(len(key) == len(used) for key in distinct):
            return distinct
        return {tuple([v if at in used else None for at, v in enumerate(key)]) for key in distinct}


class _Bounds(NamedTuple):
    start: bytes
    end: bytes
    only: tuple[Value] | None = None
    """The value, if it is known that there is just one."""


_Box = dict[int, _Bounds]
_Boxes = Callable[[Run], Awaitable[list[_Box]]]


class KeySpans:
    def __init__(
        self, layout: Layout, condition: KeyCondition, probe: object, probed: Mapping[int, int]
    ) -> None:
        """`probed` gives, for positions in the key, places in the tuples of the named probe."""
        self._layout = layout
        self._condition = condition
        self._probe = probe
        self._probed = probed
        self._encoders = [
            key_codec(column.type, part.descending).encode
            for column, part in zip(layout.table.key_columns, layout.table.key, strict=True)
        ]
        self._boxes = self._compile(condition)
        if probed:
            self._boxes = partial(_intersection, [self._probes, self._boxes])
        self._fixed = None
        if (equal := _equalities(condition, probed)) is not None:
            self._fixed = compile_values(list(equal.values()), ())
            # Of the fixed values followed by a probe's.
            places = {at: place for place, at in enumerate(equal)}
            places |= {at: len(equal) + place for at, place in probed.items()}
            self._key_places = [places[at] for at in range(len(places))]

    async def of(self, run: Run) -> list[Span]:
        if (unsorted := await self._of_prefixes(run)) is None:
            unsorted = map(self._span, await self._boxes(run))
        found = await run.pacer.collect(unsorted)
        if len(found) > 1:
            found = await run.pacer.collect(await run.pacer.sort(found, itemgetter(0)))
        return spans.normalize(found)

    def describe(self) -> str:
        """The leading columns that narrow the scan."""
        tested = {*self._probed, *_positions(self._condition)}
        columns = self._layout.table.key_columns
        count = next((at for at in range(len(columns)) if at not in tested), len(columns))
        return ", ".join(column.name for column in columns[:count])

    async def _of_prefixes(self, run: Run) -> Iterable[Span] | None:
        """A short cut for the commonest case, in which equalities give the key's first columns."""
        if self._fixed is None:
            return None
        try:
            fixed = await run.value(self._fixed)
        except OutOfRange:
            return None
        if any(value is None or value != value for value in fixed):
            return ()
        rows = (fixed + each for each in (run.bindings[self._probe] if self._probed else [()]))
        return (self._layout.span([row[place] for place in self._key_places]) for row in rows)

    def _span(self, box: _Box) -> Span:
        key: list[Value] = []
        while bounds := box.get(len(key)):
            if bounds.only is None:
                prefix = self._layout.encode_key(key)
                return prefix + bounds.start, prefix + bounds.end
            key += bounds.only
        return self._layout.span(key)

    def _compile(self, condition: KeyCondition) -> _Boxes:
        match condition:
            case Provided():
                return partial(_provided, compile_expression(condition.expression))
            case KeyTest():
                return partial(self._tested, condition, compile_expression(condition.operand))
            case KeyTuples():
                return partial(self._listed, condition, compile_expression(condition.array))
            case AnyOf():
                return partial(_union, list(map(self._compile, condition.conditions)))
            case AllOf():
                return partial(_intersection, list(map(self._compile, condition.conditions)))

    async def _probes(self, run: Run) -> list[_Box]:
        return await run.pacer.collect(self._equal_to(run.bindings[self._probe], self._probed))

    async def _listed(self, test: KeyTuples, array: Evaluate, run: Run) -> list[_Box]:
        try:
            structs = await run.value(array) or ()
        except OutOfRange:
            return [{}]
        if len(structs) > MAX_BOXES:
            return [{}]
        return await run.pacer.collect(self._equal_to(filter(None, structs), test.fields))

    def _equal_to(
        self, tuples: Iterable[Sequence[Value]], places: Mapping[int, int]
    ) -> Iterator[_Box]:
        for values in tuples:
            yield {at: self._bounds(at, "=", values[place]) for at, place in places.items()}

    async def _tested(self, test: KeyTest, operand: Evaluate, run: Run) -> list[_Box]:
        try:
            given = await run.value(operand)
        except OutOfRange:
            return [{}]  # It is an error only if the filter comes to it.
        values = given or () if test.operator == "IN" else [given]
        if len(values) > MAX_BOXES:
            return [{}]
        return await run.pacer.collect(
            {test.position: self._bounds(test.position, test.operator, value)}
            for value in values
            # No comparison with NULL or NaN is true.
            if (value is not None and value == value) or test.operator == "IS NULL"
        )

    def _bounds(self, position: int, operator: str, value: Value) -> _Bounds:
        part = self._encoders[position](value)
        if operator in ("=", "IN", "IS NULL"):
            return _Bounds(part, prefix_end(part), (value,))
        if operator == "STARTS_WITH":
            return _Bounds(*spans.with_prefix(part[: -len(keys.TERMINATOR)]))
        is_closed = operator.endswith("=")
        if operator.startswith(">") != self._layout.table.key[position].descending:
            return _Bounds(part if is_closed else prefix_end(part), _HIGHEST)
        return _Bounds(_LOWEST, prefix_end(part) if is_closed else part)


def _equalities(condition: KeyCondition, probed: Iterable[int]) -> dict[int, Expression] | None:
    """By position, if the condition is nothing else, and with the probe's they leave no gap."""
    parts = condition.conditions if isinstance(condition, AllOf) else (condition,)
    equal = {p.position: p.operand for p in parts if isinstance(p, KeyTest) and p.operator == "="}
    positions = sorted([*equal, *probed])
    return equal if len(equal) == len(parts) and positions == [*range(len(positions))] else None


def _positions(condition: KeyCondition) -> set[int]:
    if isinstance(condition, KeyTuples):
        return set(condition.fields)
    if isinstance(condition, KeyTest | Provided):
        return {condition.position} if isinstance(condition, KeyTest) else set()
    parts = [_positions(each) for each in condition.conditions]
    if isinstance(condition, AnyOf) and set() in parts:
        return set()
    return set().union(*parts)


async def _provided(condition: Evaluate, run: Run) -> list[_Box]:
    try:
        return [{}] if await run.value(condition) else []
    except OutOfRange:
        return [{}]


async def _union(parts: list[_Boxes], run: Run) -> list[_Box]:
    boxes: list[_Box] = []
    for part in parts:
        boxes += await part(run)
        if len(boxes) > MAX_BOXES:
            return [{}]
    return boxes


async def _intersection(parts: list[_Boxes], run: Run) -> list[_Box]:
    boxes: list[_Box] = [{}]
    for part in parts:
        if not boxes:
            break
        others = await part(run)
        if boxes == [{}]:
            boxes = others
        elif len(boxes) * len(others) <= max(MAX_COMBINATIONS, len(boxes), len(others)):
            boxes = [
                box for box in await run.pacer.collect(_pairs(boxes, others)) if box is not None
            ]
    return boxes


def _pairs(boxes: list[_Box], others: list[_Box]) -> Iterator[_Box | None]:
    return (_intersect(box, other) for box in boxes for other in others)


def _intersect(box: _Box, other: _Box) -> _Box | None:
    both = box | other
    for position in box.keys() & other.keys():
        one, another = box[position], other[position]
        start, end = max(one.start, another.start), min(one.end, another.end)
        if start >= end:
            return None
        both[position] = _Bounds(start, end, one.only or another.only)
    return both
