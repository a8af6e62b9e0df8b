"""Resolving the FROM clause."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from truespan.errors import InvalidArgument
from truespan.schema.types import BOOL, FLOAT64, INT64, array_of
from truespan.sql import algebra, limits
from truespan.sql.algebra import Expression, JoinKind, Relation, SampleMethod
from truespan.sql.parse import syntax
from truespan.sql.resolve import coercion
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.fixed import fixed_number
from truespan.sql.resolve.scope import Range, Scope, Surroundings
from truespan.sql.resolve.tables import Tables

_UNCONDITIONAL = ("COMMA", "CROSS")
_LATERAL = (*_UNCONDITIONAL, "INNER", "LEFT")
"""The kinds of join whose right side may depend on the left."""


class From(NamedTuple):
    relation: Relation
    ranges: Sequence[Range]
    """In the order of the columns of `*`."""


class FromResolver:
    def __init__(self, expressions: ExpressionResolver, tables: Tables) -> None:
        self._expressions = expressions
        self._tables = tables
        # By identity, so that a WITH query's or a view's count once however often it is named.
        self._counted: dict[limits.Limit, set[int]] = {}

    def resolve(self, item: syntax.FromItem, surroundings: Surroundings) -> From:
        if unnest := _as_unnest(item, Scope("FROM", surroundings=surroundings)):
            return From(*self._unnest(unnest, (), surroundings))
        match item:
            case syntax.Join():
                return self._join(item, surroundings)
            case syntax.Sample():
                return self._sample(item, surroundings)
            case syntax.DerivedTable():
                derived = self._tables.derived(item.query, surroundings)
                return From(derived.relation, [self._tables.range_of(derived, item.alias or "")])
            case syntax.Dotted():
                if item.offset:
                    raise self._invalid(item.path.at, "WITH OFFSET can only be used with arrays")
                item = item.table
        assert isinstance(item, syntax.TableReference)
        relation, range_ = self._tables.named(item, surroundings)
        return From(relation, [range_])

    def _unnest(
        self, node: syntax.Unnest, left: Sequence[Range], surroundings: Surroundings
    ) -> tuple[algebra.Unnest, list[Range]]:
        scope = Scope("UNNEST", left, surroundings=surroundings)
        operand = self._expressions.operand(node.array, scope)
        is_open = isinstance(node.array, syntax.Parameter) and not operand.type
        type_ = array_of(INT64) if is_open else coercion.default_type(operand)
        if not type_.element:
            raise self._invalid(
                node.array.at, f"Values referenced in UNNEST must be arrays, not of type {type_}"
            )
        alias = node.alias or ""
        element = self._expressions.variable(alias, type_.element)
        ranges = [self._tables.value_range(element, alias)]
        offset = self._expressions.variable(node.offset, INT64) if node.offset else None
        if offset:
            ranges.append(self._tables.value_range(offset, offset.name))
        self._check_aliases(node.at, ranges)
        array = self._expressions.convert(operand, type_)
        return algebra.Unnest(algebra.ONE_ROW, array, element, offset), ranges

    def _sample(self, node: syntax.Sample, surroundings: Surroundings) -> From:
        relation, ranges = self.resolve(node.source, surroundings)
        if isinstance(relation, algebra.Unnest) and not isinstance(node.source, syntax.Join):
            raise self._invalid(node.at, "TABLESAMPLE is not allowed with array scans")
        method = SampleMethod[node.method]
        type_ = FLOAT64 if method is SampleMethod.BERNOULLI else INT64
        size = fixed_number(self._expressions, node.size, type_, "TABLESAMPLE")
        if type_ == FLOAT64 and isinstance(size, algebra.Constant) and size.value > 100:
            raise self._invalid(node.size.at, "PERCENT value must be in the range [0, 100]")
        return From(algebra.Sample(relation, method, size), ranges)

    def _join(self, node: syntax.Join, surroundings: Surroundings) -> From:
        left = self.resolve(node.left, surroundings)
        kind = JoinKind.INNER if node.kind in _UNCONDITIONAL else JoinKind[node.kind]
        unnest = _as_unnest(node.right, Scope("FROM", left.ranges, surroundings=surroundings))
        self._count(node, limits.ARRAY_JOINS if unnest else limits.JOINS)
        if unnest:
            right = From(*self._unnest(unnest, left.ranges, surroundings))
        else:
            right = self.resolve(node.right, surroundings)
        ranges, condition = self._condition(node, left.ranges, right.ranges, surroundings)
        if condition is None and node.kind not in (_LATERAL if unnest else _UNCONDITIONAL):
            raise self._invalid(
                node.at, f"{node.kind} JOIN must have an immediately following ON or USING clause"
            )
        scan = right.relation
        if unnest and isinstance(scan, algebra.Unnest) and any(algebra.variables_in(scan.array)):
            if node.kind not in _LATERAL:
                raise self._invalid(node.at, f"A correlated array cannot be in a {node.kind} JOIN")
            is_outer = kind is JoinKind.LEFT
            scan = replace(scan, input=left.relation, condition=condition, is_outer=is_outer)
            return From(scan, ranges)
        if condition is None and kind is not JoinKind.INNER:
            condition = algebra.Constant(BOOL, True)
        hints = {each.name: each.value for each in node.hints}
        return From(algebra.Join(left.relation, right.relation, kind, condition, hints), ranges)

    def _count(self, node: syntax.Join, limit: limits.Limit) -> None:
        counted = self._counted.setdefault(limit, set())
        counted.add(id(node))
        limit.check(len(counted), self._expressions.source, node.at)

    def _condition(
        self,
        node: syntax.Join,
        left: Sequence[Range],
        right: Sequence[Range],
        surroundings: Surroundings,
    ) -> tuple[list[Range], Expression | None]:
        ranges, condition = (
            self._using(node, left, right) if node.using else ([*left, *right], None)
        )
        self._check_aliases(node.at, ranges)
        if node.on:
            scope = Scope("JOIN ON clause", ranges, surroundings=surroundings)
            condition = self._expressions.condition(node.on, scope)
        return ranges, condition

    def _check_aliases(self, at: int, ranges: Sequence[Range]) -> None:
        aliases = [each.alias.lower() for each in ranges if each.alias]
        if repeated := next((each for each in aliases if aliases.count(each) > 1), None):
            raise self._invalid(at, f"Duplicate table alias {repeated} in the same FROM clause")

    def _using(
        self, node: syntax.Join, left: Sequence[Range], right: Sequence[Range]
    ) -> tuple[list[Range], Expression]:
        """Each pair of columns becomes one, which comes before those of both sides."""
        shared, tests, call = [], [], self._expressions.call
        names: set[str] = set()
        for name in node.using:
            if name.text.lower() in names:
                continue
            names.add(name.text.lower())
            pair = self._using_column(name, left, "left"), self._using_column(name, right, "right")
            tests.append(call(name.at, "$=", pair))
            if node.kind == "FULL":
                shared.append((name.text, call(name.at, "COALESCE", pair)))
            else:
                shared.append((name.text, pair[node.kind == "RIGHT"]))
        ranges = [Range("", (), shared), *(_without(each, names) for each in (*left, *right))]
        return ranges, tests[0] if len(tests) == 1 else call(node.at, "$AND", tests)

    def _using_column(self, name: syntax.Name, ranges: Sequence[Range], side: str) -> Expression:
        found = [column for each in ranges for column in each.find_bare(name.text)]
        if len(found) != 1:
            problem = "is ambiguous" if found else "not found"
            raise self._invalid(
                name.at, f"Column {name.text} in USING clause {problem} on {side} side of join"
            )
        return found[0]

    def _invalid(self, at: int, message: str) -> InvalidArgument:
        return self._expressions.source.invalid(at, message)


def _as_unnest(item: syntax.FromItem, scope: Scope) -> syntax.Unnest | None:
    if isinstance(item, syntax.Dotted) and scope.can_follow(item.path.names[0]):
        alias = item.table.alias or item.path.names[-1]
        return syntax.Unnest(item.path.at, item.path, alias, item.offset)
    return item if isinstance(item, syntax.Unnest) else None


def _without(range_: Range, names: set[str]) -> Range:
    """If USING has taken the one value of a range, it has taken the alias too."""
    is_taken = range_.is_scalar and range_.alias.lower() in names
    return replace(range_, alias="" if is_taken else range_.alias, merged=range_.merged | names)
