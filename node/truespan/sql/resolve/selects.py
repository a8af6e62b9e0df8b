"""Resolving one SELECT, with the ORDER BY that follows it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from truespan.errors import InvalidArgument
from truespan.schema.types import INT64
from truespan.sql import algebra, limits
from truespan.sql.algebra import AggregateCall, Expression, Relation, Variable
from truespan.sql.parse import syntax
from truespan.sql.resolve import coercion
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.grouping import Computed, shared_with, spread_structs
from truespan.sql.resolve.joins import From
from truespan.sql.resolve.scope import Scope, Surroundings
from truespan.sql.resolve.select_list import Output, ResolveItem, select_list


class Block(NamedTuple):
    """A query that lacks only its last `Project`."""

    input: Relation
    outputs: Sequence[Output]
    is_value: bool


class _Term(NamedTuple):
    at: int
    expression: Expression


def _expressions_of(terms: Sequence[_Term]) -> list[Expression]:
    return [each.expression for each in terms]


class SelectResolver:
    """Serves one SELECT. Each step puts an operator on `_relation`; a step that changes the
    variables rewrites the terms of the later clauses to read the new ones."""

    def __init__(
        self, expressions: ExpressionResolver, source: From, surroundings: Surroundings
    ) -> None:
        self._expressions = expressions
        self._relation = source.relation
        self._scope = Scope("", source.ranges, surroundings=surroundings)
        self._calls: list[tuple[Variable, AggregateCall]] = []
        self._outputs: list[_Term] = []
        self._having: list[_Term] = []
        self._order: list[_Term] = []

    def select(
        self,
        select: syntax.Select,
        order_by: Sequence[syntax.OrderItem],
        resolve_item: ResolveItem | None,
    ) -> Block:
        if select.where:
            condition = self._expressions.condition(select.where, self._in("WHERE clause"))
            self._relation = algebra.Filter(self._relation, condition)
        scope = self._in("SELECT without FROM clause")
        if select.source:
            scope = replace(scope, clause="SELECT list", aggregates=self._calls)
        outputs = select_list(self._expressions, select.items, scope, resolve_item)
        is_spread = spread_structs([each for *_, each in outputs if isinstance(each, Expression)])
        has_more = select.group_by or select.having or select.distinct or order_by
        if self._calls or is_spread or has_more:
            outputs = self._later_clauses(select, order_by, outputs)
        if select.shape == "STRUCT":
            fields = [(each.name, self._settled(each)) for each in outputs]
            outputs = [Output(select.at, "", self._expressions.struct(fields))]
        elif select.shape and len(outputs) > 1:
            raise self._invalid(select.at, "SELECT AS VALUE query must have exactly one column")
        elif select.shape:
            outputs = [outputs[0]._replace(name="")]
        return Block(self._relation, outputs, bool(select.shape))

    def reorder(self, order_by: Sequence[syntax.OrderItem], is_value: bool) -> Block:
        """For an ORDER BY that follows parentheses or a set operation: the source is that query."""
        variables = algebra.variables_of(self._relation)
        self._outputs = [_Term(0, each) for each in variables]
        self._order = [self._key(each.expression, self._in("ORDER BY")) for each in order_by]
        self._sort(order_by)
        return Block(self._relation, [Output(0, each.name, each) for each in variables], is_value)

    def _later_clauses(
        self, select: syntax.Select, order_by: Sequence[syntax.OrderItem], outputs: list[Output]
    ) -> list[Output]:
        self._outputs = [_Term(each.at, self._settled(each)) for each in outputs]
        aliases: dict[str, list[Expression]] = {}
        for output, term in zip(outputs, self._outputs, strict=True):
            aliases.setdefault(output.name.lower(), []).append(term.expression)
        keys = [self._group_key(node, aliases) for node in select.group_by]
        is_grouped = bool(keys or self._calls)
        scope = replace(
            self._scope, aliases=aliases, aggregates=self._calls if is_grouped else None
        )
        if select.having:
            if not is_grouped:
                raise self._invalid(
                    select.having.at,
                    "The HAVING clause requires GROUP BY or aggregation to be present",
                )
            in_having = replace(scope, clause="HAVING clause")
            condition = self._expressions.condition(select.having, in_having)
            self._having = [_Term(select.having.at, condition)]
        in_order_by = replace(scope, clause="ORDER BY")
        self._order = [self._key(each.expression, in_order_by) for each in order_by]

        if is_grouped:
            self._group(keys, self._calls, "grouped nor aggregated")
        # `SELECT GENERATE_UUID() AS id ... ORDER BY id` must sort the values that it returns.
        readers = [*self._having, *([] if select.distinct else self._order)]
        self._compute_once(shared_with(_expressions_of(self._outputs), _expressions_of(readers)))
        if self._having:
            self._relation = algebra.Filter(self._relation, self._having.pop().expression)
        self._compute_once(spread_structs(_expressions_of(self._outputs)))
        if select.distinct:
            limits.GROUPED_COLUMNS.check(len(outputs), self._expressions.source, select.at)
            for term in self._outputs:
                self._check_groupable(term, "SELECT DISTINCT")
            self._group(self._outputs, [], "selected nor visible after DISTINCT")
        self._sort(order_by)
        return [
            output._replace(value=term.expression)
            if isinstance(output.value, Expression)
            else output
            for output, term in zip(outputs, self._outputs, strict=True)
        ]

    def _in(self, clause: str) -> Scope:
        return replace(self._scope, clause=clause)

    def _settled(self, output: Output) -> Expression:
        return self._expressions.convert(output.value, coercion.default_type(output.value))

    def _group_key(self, node: syntax.Expression, aliases: dict[str, list[Expression]]) -> _Term:
        """An alias can be a key, but not a part of one."""
        scope = self._in("GROUP BY")
        if isinstance(node, syntax.Path) and node.names[0].lower() in aliases:
            if node.names[1:]:
                raise self._invalid(
                    node.at, f"Cannot GROUP BY a field of the SELECT list alias {node.names[0]}"
                )
            scope = replace(scope, aliases=aliases)
        key = self._term(node, scope)
        read = set(algebra.variables_in(key.expression))
        if any(variable in read for variable, _ in self._calls):
            raise self._invalid(key.at, "GROUP BY cannot contain an aggregate function")
        self._check_groupable(key, "GROUP BY")
        return key

    def _key(self, node: syntax.Expression, scope: Scope) -> _Term:
        key = self._term(node, scope)
        if not (type_ := key.expression.type).is_ordered:
            raise self._invalid(key.at, f"ORDER BY does not support expressions of type {type_}")
        return key

    def _term(self, node: syntax.Expression, scope: Scope) -> _Term:
        """An item of GROUP BY or ORDER BY, where an integer is a place in the SELECT list."""
        if not isinstance(node, syntax.Literal):
            return _Term(node.at, self._expressions.resolve(node, scope))
        if node.type != INT64:
            raise self._invalid(node.at, f"Cannot {scope.clause} literal values")
        if not 1 <= node.value <= len(self._outputs):
            raise self._invalid(
                node.at, f"{scope.clause} is out of SELECT column number range: {node.value}"
            )
        return _Term(node.at, self._outputs[node.value - 1].expression)

    def _check_groupable(self, term: _Term, clause: str) -> None:
        if not (type_ := term.expression.type).is_groupable:
            raise self._invalid(term.at, f"{clause} does not support expressions of type {type_}")

    def _group(
        self,
        keys: Sequence[_Term],
        calls: Sequence[tuple[Variable, AggregateCall]],
        neither: str,
    ) -> None:
        grouped = Computed(_expressions_of(keys), self._expressions.variable)
        aggregated = {variable for variable, _ in calls}

        def check_aggregated(at: int, variable: Variable) -> Variable:
            if variable not in aggregated:
                raise self._invalid(
                    at, f"Expression references column {variable.name} which is neither {neither}"
                )
            return variable

        self._rewrite(grouped, check_aggregated)
        self._relation = algebra.Aggregate(self._relation, tuple(grouped.outputs), tuple(calls))

    def _compute_once(self, shared: Sequence[Expression]) -> None:
        if shared:
            computed = Computed(shared, self._expressions.variable)
            self._rewrite(computed, lambda _, variable: computed.add(variable))
            self._relation = algebra.Project(self._relation, tuple(computed.outputs))

    def _rewrite(self, computed: Computed, other: Callable[[int, Variable], Variable]) -> None:
        def rewrite(term: _Term) -> _Term:
            moved = computed.rewrite(term.expression, lambda variable: other(term.at, variable))
            return _Term(term.at, moved)

        for terms in (self._outputs, self._having, self._order):
            terms[:] = map(rewrite, terms)

    def _sort(self, order_by: Sequence[syntax.OrderItem]) -> None:
        pairs = zip(self._order, order_by, strict=True)
        if keys := tuple((term.expression, each.descending) for term, each in pairs):
            self._relation = algebra.Sort(self._relation, keys)

    def _invalid(self, at: int, message: str) -> InvalidArgument:
        return self._expressions.source.invalid(at, message)
