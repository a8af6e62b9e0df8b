"""The relational operators."""

import asyncio
import heapq
import itertools
from collections.abc import AsyncGenerator, Callable, Iterable, Sequence
from contextlib import aclosing
from dataclasses import dataclass
from operator import itemgetter
from typing import NamedTuple

from truespan.errors import InvalidArgument
from truespan.schema.codecs import key_codec
from truespan.schema.layout import Layout, Values
from truespan.schema.model import Table
from truespan.schema.reads import closing
from truespan.sql import algebra
from truespan.sql.algebra import Expression, Relation, Variable, variables_of
from truespan.sql.execute.expressions import Bindings, compile_expression, compile_row
from truespan.sql.execute.grouping import Groups
from truespan.sql.execute.key_spans import compile_spans
from truespan.storage.spans import Span, intersect
from truespan.transaction.reader import Reader

_PAGE_ROWS = 1_000
_SORTED_RUN_ROWS = 20_000


class Run(NamedTuple):
    reader: Reader
    bindings: Bindings
    partition: Span | None = None


@dataclass(frozen=True, slots=True)
class Changed:
    """What DML did."""

    count: int
    rows: list[Values]
    """Those of THEN RETURN."""


Pages = AsyncGenerator[list[Values], None]
"""No page is empty."""

Operator = Callable[[Run, int | None], Pages]
"""Also takes the most rows that will be used, if that is known. It may give more."""


def compile_relation(relation: Relation, layout_of: Callable[[Table], Layout]) -> Operator:
    if isinstance(relation, algebra.Scan):
        return _scan(relation, layout_of(relation.table))
    if isinstance(relation, algebra.Rows):
        return _rows(relation)
    assert not isinstance(relation, algebra.VirtualScan | algebra.Join | algebra.SetOperation)
    assert not isinstance(relation, algebra.Unnest | algebra.Sample)
    input_, variables = compile_relation(relation.input, layout_of), variables_of(relation.input)
    match relation:
        case algebra.Filter():
            test = compile_expression(relation.condition, variables)
            return _each_page(
                input_, lambda page, bindings: [row for row in page if test(row, bindings)]
            )
        case algebra.Project():
            expressions = [expression for _, expression in relation.outputs]
            return _each_page(input_, compile_row(expressions, variables))
        case algebra.Aggregate():
            return _aggregate(relation, input_, variables)
        case algebra.Sort():
            return _sort(relation.keys, input_, variables)
        case algebra.Limit():
            return _limit(relation, input_)


def _scan(scan: algebra.Scan, layout: Layout) -> Operator:
    spans_for = compile_spans(scan.keys, layout)
    decode = layout.page_decoder([column for _, column in scan.columns])

    async def pages(run: Run, wanted: int | None) -> Pages:
        spans = spans_for(run.bindings)
        if spans := intersect(spans, run.partition) if run.partition else spans:
            async with closing(run.reader.scan(spans, wanted)) as stored:
                async for page in stored:
                    if rows := decode(page):
                        yield rows

    return pages


def _rows(relation: algebra.Rows) -> Operator:
    rows = [[compile_expression(each) for each in row] for row in relation.rows]
    return lambda run, wanted: _paged(
        tuple([value((), run.bindings) for value in row]) for row in rows
    )


async def _paged(rows: Iterable[Values]) -> Pages:
    rest = iter(rows)
    while page := list(itertools.islice(rest, _PAGE_ROWS)):
        yield page
        if len(page) == _PAGE_ROWS:
            await asyncio.sleep(0)


def _each_page(
    input_: Operator, transform: Callable[[list[Values], Bindings], list[Values]]
) -> Operator:
    async def pages(run: Run, wanted: int | None) -> Pages:
        async with aclosing(input_(run, wanted)) as source:
            async for page in source:
                if rows := transform(page, run.bindings):
                    yield rows

    return pages


def _aggregate(
    relation: algebra.Aggregate, input_: Operator, variables: list[Variable]
) -> Operator:
    calls = [call for _, call in relation.calls]
    keys = compile_row([expression for _, expression in relation.keys], variables)
    key_types = [variable.type for variable, _ in relation.keys]
    arguments = compile_row([call.argument for call in calls], variables)

    async def pages(run: Run, wanted: int | None) -> Pages:
        groups = Groups(key_types, calls)
        async with aclosing(input_(run, None)) as source:
            async for page in source:
                groups.add(keys(page, run.bindings), arguments(page, run.bindings))
        async for page in _paged(groups.results()):
            yield page

    return pages


def _sort(
    keys: Sequence[tuple[Expression, bool]], input_: Operator, variables: list[Variable]
) -> Operator:
    """Sorts by encoded keys, in runs short enough not to stall the loop, and merges those."""
    parts = [
        (compile_expression(expression, variables), key_codec(expression.type, descending).encode)
        for expression, descending in keys
        if not algebra.is_fixed(expression)
    ]
    by_key = itemgetter(0)

    async def pages(run: Run, wanted: int | None) -> Pages:
        runs: list[list[tuple[bytes, Values]]] = [[]]
        async with aclosing(input_(run, None)) as source:
            async for page in source:
                runs[-1] += [
                    (b"".join([encode(value(row, run.bindings)) for value, encode in parts]), row)
                    for row in page
                ]
                if len(runs[-1]) >= _SORTED_RUN_ROWS:
                    runs[-1] = sorted(runs[-1], key=by_key)[:wanted]
                    if len(runs[-1]) > _SORTED_RUN_ROWS // 2:
                        runs.append([])
        runs[-1] = sorted(runs[-1], key=by_key)[:wanted]
        async for page in _paged(row for _, row in heapq.merge(*runs, key=by_key)):
            yield page

    return pages


def _limit(relation: algebra.Limit, input_: Operator) -> Operator:
    limit, offset = compile_expression(relation.count), compile_expression(relation.offset)

    async def pages(run: Run, wanted: int | None) -> Pages:
        count, skip = limit((), run.bindings), offset((), run.bindings)
        if count is None or skip is None or count < 0 or skip < 0:
            raise InvalidArgument("LIMIT and OFFSET must not be negative or NULL")
        if not count:
            return
        async with aclosing(input_(run, skip + count)) as source:
            async for page in source:
                if rows := page[skip : skip + count]:
                    yield rows
                skip, count = max(0, skip - len(page)), count - len(rows)
                if not count:
                    return

    return pages
