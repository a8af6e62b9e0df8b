"""Resolving queries: WITH, set operations, LIMIT, and subqueries in expressions."""

from collections.abc import Sequence
from dataclasses import replace

from truespan.errors import InvalidArgument
from truespan.schema.model import Schema
from truespan.schema.types import BOOL, INT64, Type, array_of
from truespan.sql import algebra, limits
from truespan.sql.algebra import Expression, Relation, Yield
from truespan.sql.functions.protos import Bundle
from truespan.sql.parse import syntax
from truespan.sql.resolve import coercion
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.fixed import fixed_number
from truespan.sql.resolve.joins import From, FromResolver
from truespan.sql.resolve.scope import Correlation, Derived, Range, Scope, Surroundings
from truespan.sql.resolve.select_list import Output, ResolveItem, select_list
from truespan.sql.resolve.selects import Block, SelectResolver
from truespan.sql.resolve.tables import Tables


class QueryResolver:
    """Serves one statement. From now on, `expressions` can resolve subqueries."""

    def __init__(
        self, schema: Schema, expressions: ExpressionResolver, hints: algebra.Hints | None = None
    ) -> None:
        self._hints = hints or {}
        self.tables = Tables(schema, expressions, self.derived)
        self._expressions = expressions
        self._from = FromResolver(expressions, self.tables)
        self._subquery_depth = 0
        expressions.subqueries = self._subquery
        expressions.bundle = Bundle(schema)

    def scan(self, reference: syntax.TableReference) -> tuple[algebra.Scan, Range]:
        return self.tables.scan(reference, for_update=False)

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
        return self._settled(select_list(self._expressions, items, scope))

    def query(self, query: syntax.Query, item: ResolveItem | None = None) -> algebra.Project:
        return self._finish(self._block(query, Surroundings(), item)).relation

    def derived(self, query: syntax.Query, surroundings: Surroundings) -> Derived:
        return self._finish(self._block(query, surroundings))

    def _finish(self, block: Block, types: Sequence[Type] = ()) -> Derived:
        relation = self.project(block.input, self._settled(block.outputs, types))
        return Derived(relation, block.is_value)

    def _settled(
        self, outputs: Sequence[Output], types: Sequence[Type] = ()
    ) -> list[tuple[str, Expression]]:
        types = types or [coercion.default_type(each.value) for each in outputs]
        pairs = zip(outputs, types, strict=True)
        return [(each.name, self._expressions.convert(each.value, type_)) for each, type_ in pairs]

    def _block(
        self, query: syntax.Query, surroundings: Surroundings, item: ResolveItem | None = None
    ) -> Block:
        surroundings = self.tables.define(query, surroundings)
        if query.for_update:
            surroundings = self._locking(query.at, surroundings)
        body = query.body
        if isinstance(body, syntax.Select):
            block = self._select(body, query.order_by, surroundings, item)
        else:
            if isinstance(body, syntax.SetOperation):
                block = self._set_operation(body, surroundings)
            else:
                block = self._nested(body, surroundings, None if query.order_by else item)
            if query.order_by:
                derived = self._finish(block)
                source = From(derived.relation, [self.tables.range_of(derived, "")])
                sorter = SelectResolver(self._expressions, source, surroundings)
                block = sorter.reorder(query.order_by, block.is_value)
        if not query.limit:
            return block
        count = fixed_number(self._expressions, query.limit, INT64, "LIMIT")
        offset: Expression = algebra.Constant(INT64, 0)
        if query.offset:
            offset = fixed_number(self._expressions, query.offset, INT64, "OFFSET")
        return block._replace(input=algebra.Limit(block.input, count, offset))

    def _nested(
        self,
        query: syntax.Select | syntax.Query,
        surroundings: Surroundings,
        item: ResolveItem | None = None,
    ) -> Block:
        if isinstance(query, syntax.Select):
            return self._select(query, (), surroundings, item)
        with self.tables.subselect(query.at):
            return self._block(query, surroundings, item)

    def _locking(self, at: int, surroundings: Surroundings) -> Surroundings:
        if surroundings.in_view:
            raise self._invalid(at, "FOR UPDATE is not supported in the definition of a view")
        if "LOCK_SCANNED_RANGES" in self._hints:
            raise self._invalid(at, "FOR UPDATE cannot be combined with LOCK_SCANNED_RANGES")
        return replace(surroundings, for_update=True)

    def _select(
        self,
        select: syntax.Select,
        order_by: Sequence[syntax.OrderItem],
        surroundings: Surroundings,
        item: ResolveItem | None,
    ) -> Block:
        if select.source:
            source = self._from.resolve(select.source, surroundings)
        else:
            clauses = {
                "DISTINCT": select.distinct,
                "WHERE": select.where,
                "GROUP BY": select.group_by,
                "HAVING": select.having,
                "ORDER BY": order_by,
            }
            if clause := next(filter(clauses.get, clauses), None):
                raise self._invalid(select.at, f"A query without a FROM clause cannot use {clause}")
            source = From(algebra.ONE_ROW, ())
        resolver = SelectResolver(self._expressions, source, surroundings)
        return resolver.select(select, order_by, item)

    def _set_operation(self, node: syntax.SetOperation, surroundings: Surroundings) -> Block:
        name = f"{node.operator} {'DISTINCT' if node.distinct else 'ALL'}"
        first, *rest = blocks = [self._nested(each, surroundings) for each in node.inputs]
        for number, block in enumerate(rest, 2):
            if len(block.outputs) != len(first.outputs):
                raise self._invalid(
                    node.inputs[number - 1].at,
                    f"Queries in {name} have mismatched column count; query 1 has "
                    f"{len(first.outputs)}, query {number} has {len(block.outputs)}",
                )
        types = []
        for number, column in enumerate(zip(*(each.outputs for each in blocks), strict=True), 1):
            if not (type_ := coercion.supertype([each.value for each in column])):
                listed = ", ".join(str(each.value.type or "NULL") for each in column[:10])
                raise self._invalid(
                    node.at, f"Column {number} in {name} has incompatible types: {listed}"
                )
            if name != "UNION ALL" and not type_.is_groupable:
                raise self._invalid(
                    node.at, f"Column {number} in {name} has a type that cannot be grouped: {type_}"
                )
            types.append(type_)
        inputs = tuple(self._finish(each, types).relation for each in blocks)
        variables = tuple(
            self._expressions.variable(each.name, each.type) for each, _ in inputs[0].outputs
        )
        operator = algebra.SetOperator[node.operator]
        outputs = [Output(node.at, each.name, each) for each in variables]
        relation = algebra.SetOperation(operator, node.distinct, inputs, variables)
        return Block(relation, outputs, first.is_value)

    def _subquery(self, node: syntax.Subquery, scope: Scope) -> algebra.Subquery:
        self._subquery_depth += 1
        limits.NESTED_SUBQUERIES.check(self._subquery_depth, self._expressions.source, node.at)
        outer = Correlation(scope, self._expressions.variable, self._expressions.field)
        inside = replace(scope.surroundings, outer=outer, for_update=False)
        relation = self.tables.derived(node.query, inside).relation
        self._subquery_depth -= 1
        return algebra.Subquery(
            self._subquery_type(node, [variable.type for variable, _ in relation.outputs]),
            Yield.ARRAY if node.yields == "IN" else Yield[node.yields],
            relation,
            tuple(outer.parameters),
            tuple(outer.arguments),
            {each.name: each.value for each in node.hints},
        )

    def _subquery_type(self, node: syntax.Subquery, columns: Sequence[Type]) -> Type:
        if node.yields == "EXISTS":
            return BOOL
        if len(columns) > 1:
            raise self._invalid(
                node.at,
                f"{node.yields} subquery cannot have more than one column unless using SELECT AS "
                "STRUCT to build STRUCT values",
            )
        if node.yields == "SCALAR":
            return columns[0]
        if columns[0].element:
            raise self._invalid(
                node.at, f"Cannot use {node.yields} subquery with column of type {columns[0]}"
            )
        return array_of(columns[0])

    def _invalid(self, at: int, message: str) -> InvalidArgument:
        return self._expressions.source.invalid(at, message)
