"""Resolving queries."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from truespan.schema.model import Schema
from truespan.schema.types import INT64
from truespan.sql import algebra
from truespan.sql.algebra import Expression, Relation, Variable
from truespan.sql.parse import syntax
from truespan.sql.resolve import coercion
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.scope import Range, Scope

ResolveItem = Callable[[int, syntax.Expression, Scope], Expression]
"""Resolves the SELECT list's item at a position. An INSERT has its own way to."""


class _Term(NamedTuple):
    """An expression of the SELECT list, HAVING or ORDER BY."""

    at: int
    expression: Expression
    name: str = ""


class QueryResolver:
    def __init__(self, schema: Schema, expressions: ExpressionResolver) -> None:
        self._schema = schema
        self._expressions = expressions
        self._source = expressions.source

    def scan(self, reference: syntax.TableReference) -> tuple[algebra.Scan, Range]:
        name = reference.name
        if not (table := self._schema.find_table(name.text)):
            raise self._source.invalid(name.at, f"Table not found: {name.text}")
        variables = [self._expressions.variable(each.name, each.type) for each in table.columns]
        scan = algebra.Scan(table, tuple(zip(variables, table.columns, strict=True)))
        return scan, Range(reference.alias or name.text, variables)

    def where(self, input_: Relation, node: syntax.Expression, ranges: Sequence[Range]) -> Relation:
        condition = self._expressions.condition(node, Scope("WHERE clause", ranges))
        return algebra.Filter(input_, condition)

    def project(
        self, input_: Relation, outputs: Sequence[tuple[str, Expression]]
    ) -> algebra.Project:
        variable = self._expressions.variable
        return algebra.Project(
            input_, tuple((variable(name, each.type), each) for name, each in outputs)
        )

    def select_list(
        self, items: Sequence[syntax.SelectItem | syntax.Star], scope: Scope
    ) -> list[tuple[str, Expression]]:
        """The columns of a list that stands outside any query, such as that of THEN RETURN."""
        return [(each.name, each.expression) for each in self._select_list(items, scope, None)]

    def query(self, query: syntax.Query, item: ResolveItem | None = None) -> algebra.Project:
        select = query.body
        relation, ranges = self._from_and_where(select)
        calls: list[tuple[Variable, algebra.AggregateCall]] = []
        outputs = self._select_list(
            select.items, Scope("SELECT list", ranges, aggregates=calls), item
        )
        aliases: dict[str, list[Expression]] = {}
        for output in outputs:
            aliases.setdefault(output.name.lower(), []).append(output.expression)
        scope = Scope("GROUP BY", ranges, aliases)
        keys = [self._key(node, scope, outputs) for node in select.group_by]
        for key in keys:
            if any(variable in algebra.variables_in(key.expression) for variable, _ in calls):
                raise self._source.invalid(key.at, "GROUP BY cannot contain an aggregate function")
        scope = replace(scope, aggregates=calls if keys or calls else None)
        having = self._having(select, replace(scope, clause="HAVING clause"))
        scope = replace(scope, clause="ORDER BY")
        order = [self._key(each.expression, scope, outputs) for each in query.order_by]

        if keys or calls:
            relation = self._group(
                relation, keys, calls, "grouped nor aggregated", outputs, having, order
            )
        for condition in having:
            relation = algebra.Filter(relation, condition.expression)
        if select.distinct:
            for output in outputs:
                self._check_ordered(output, "SELECT DISTINCT")
            relation = self._group(
                relation, outputs, [], "selected nor visible after DISTINCT", outputs, order
            )
        if order:
            pairs = zip(order, query.order_by, strict=True)
            relation = algebra.Sort(
                relation, tuple((term.expression, each.descending) for term, each in pairs)
            )
        if query.limit:
            relation = algebra.Limit(relation, self._count(query.limit), self._count(query.offset))
        return self.project(relation, [(each.name, each.expression) for each in outputs])

    def _from_and_where(self, select: syntax.Select) -> tuple[Relation, list[Range]]:
        if select.source:
            scan, range_ = self.scan(select.source)
            return self.where(scan, select.where, [range_]) if select.where else scan, [range_]
        if clause := select.where or select.having or next(iter(select.group_by), None):
            raise self._source.invalid(
                clause.at, "A query without a FROM clause cannot have WHERE, GROUP BY or HAVING"
            )
        return algebra.ONE_ROW, []

    def _select_list(
        self,
        items: Sequence[syntax.SelectItem | syntax.Star],
        scope: Scope,
        resolve_item: ResolveItem | None,
    ) -> list[_Term]:
        outputs: list[_Term] = []
        for item in items:
            if isinstance(item, syntax.Star):
                outputs += (_Term(item.at, each, each.name) for each in self._star(item, scope))
                continue
            node = item.expression
            if resolve_item:
                expression = resolve_item(len(outputs), node, scope)
            else:
                expression = self._expressions.resolve(node, scope)
            name = item.alias or (node.names[-1] if isinstance(node, syntax.Path) else "")
            outputs.append(_Term(node.at, expression, name))
        return outputs

    def _star(self, star: syntax.Star, scope: Scope) -> Sequence[Variable]:
        if not scope.ranges:
            raise self._source.invalid(star.at, "SELECT * must have a FROM clause")
        if star.qualifier is None:
            return [variable for each in scope.ranges for variable in each.variables]
        if not (range_ := scope.find_range(star.qualifier)):
            raise self._source.invalid(star.at, f"Unrecognized name: {star.qualifier}")
        return range_.variables

    def _key(self, node: syntax.Expression, scope: Scope, outputs: list[_Term]) -> _Term:
        """An item of GROUP BY or ORDER BY, where an integer is a place in the SELECT list."""
        if isinstance(node, syntax.Literal) and node.type == INT64:
            if not 1 <= node.value <= len(outputs):
                raise self._source.invalid(
                    node.at, f"{scope.clause} is out of SELECT column number range: {node.value}"
                )
            term = _Term(node.at, outputs[node.value - 1].expression)
        else:
            term = _Term(node.at, self._expressions.resolve(node, scope))
        self._check_ordered(term, scope.clause)
        return term

    def _check_ordered(self, term: _Term, clause: str) -> None:
        if not (type_ := term.expression.type).is_ordered:
            raise self._source.invalid(
                term.at, f"{clause} does not support expressions of type {type_}"
            )

    def _having(self, select: syntax.Select, scope: Scope) -> list[_Term]:
        if not (node := select.having):
            return []
        if scope.aggregates is None:
            raise self._source.invalid(
                node.at, "The HAVING clause requires GROUP BY or aggregation to be present"
            )
        return [_Term(node.at, self._expressions.condition(node, scope))]

    def _group(
        self,
        input_: Relation,
        keys: list[_Term],
        calls: list[tuple[Variable, algebra.AggregateCall]],
        neither: str,
        *clauses: list[_Term],
    ) -> algebra.Aggregate:
        """Groups `input_`, and rewrites each of `clauses`, in place, to read the groups instead."""
        grouped = self.project(input_, [("", key.expression) for key in keys]).outputs
        aggregated = {variable for variable, _ in calls}

        def rewrite(expression: Expression, at: int) -> Expression:
            for variable, key in grouped:
                if key == expression:
                    return variable
            if isinstance(expression, algebra.Compound):
                arguments = tuple([rewrite(each, at) for each in expression.arguments])
                return replace(expression, arguments=arguments)
            if isinstance(expression, Variable) and expression not in aggregated:
                raise self._source.invalid(
                    at, f"Expression references column {expression.name} which is neither {neither}"
                )
            return expression

        for terms in clauses:
            terms[:] = [
                each._replace(expression=rewrite(each.expression, each.at)) for each in terms
            ]
        return algebra.Aggregate(input_, grouped, tuple(calls))

    def _count(self, node: syntax.Expression | None) -> Expression:
        if node is None:
            return algebra.Constant(INT64, 0)
        bare = node.arguments[0] if isinstance(node, syntax.Call) and node.name == "$CAST" else node
        if isinstance(bare, syntax.Parameter | syntax.Literal):
            operand = self._expressions.operand(node, Scope("LIMIT"))
            is_bad_literal = isinstance(bare, syntax.Literal) and (
                bare.type != INT64 or bare.value < 0
            )
            if coercion.cost(operand, INT64) is not None and not is_bad_literal:
                return self._expressions.convert(operand, INT64)
        raise self._source.invalid(
            node.at, "LIMIT and OFFSET expect a non-negative integer literal or parameter"
        )
