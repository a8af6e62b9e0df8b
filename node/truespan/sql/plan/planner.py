"""From the top of the algebra down, an operator for each relation."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from truespan.errors import InvalidArgument, Unimplemented
from truespan.sql import algebra
from truespan.sql.algebra import Expression, Parameter, Relation, Variable, Yield
from truespan.sql.algebra.rewriting import conjuncts_of, filtered, rewritten
from truespan.sql.execute import sets, streams
from truespan.sql.execute.aggregation import Aggregate
from truespan.sql.execute.joins import Unnest
from truespan.sql.execute.matching import Kind
from truespan.sql.execute.operators import Operator
from truespan.sql.execute.sorting import Sort
from truespan.sql.execute.subqueries import Subquery, is_subquery_call
from truespan.sql.plan.access import plan_scan
from truespan.sql.plan.conjuncts import split
from truespan.sql.plan.decorrelation import as_join, is_candidate
from truespan.sql.plan.demand import Demand, Planned, Setting, arranged, demand_for, narrowed
from truespan.sql.plan.join_order import can_reorder, reordered
from truespan.sql.plan.joins import Joining, plan_join
from truespan.sql.plan.pushdown import push_filters

MAX_SUBQUERIES = 20_000
"""One is planned for each use of an alias that names it, so nesting can multiply them."""

_MAX_SEMI_JOINS = 8
"""Of one filter. Each makes the plan deeper."""


def plan(relation: Relation, setting: Setting) -> Operator:
    """Its rows are those of `relation`, with the values in the same order."""
    variables = algebra.variables_of(relation)
    planner = Planner(setting, (), itertools.count(1), itertools.count(1))
    return arranged(planner.plan(push_filters(relation), demand_for(variables)).operator, variables)


class Planner:
    def __init__(
        self,
        setting: Setting,
        outer: Sequence[Parameter],
        numbers: Iterator[int],
        subqueries: Iterator[int],
    ) -> None:
        self.setting = setting
        self.outer = outer
        self._numbers = numbers
        self._subqueries = subqueries

    def number(self) -> int:
        return next(self._numbers)

    def bind(self, expressions: Iterable[Expression]) -> list[Expression]:
        return [rewritten(each, self._bind_subquery) for each in expressions]

    def plan(self, relation: Relation, demand: Demand) -> Planned:
        match relation:
            case algebra.Scan():
                return plan_scan(self, relation, (), demand)
            case algebra.VirtualScan():
                return Planned(streams.VirtualScan(relation))
            case algebra.Rows():
                rows = [self.bind(row) for row in relation.rows]
                return Planned(streams.Rows(relation.variables, rows), len(rows) == 1)
            case algebra.Filter():
                return self._filter(relation, demand)
            case algebra.Project():
                return self._project(relation, demand)
            case algebra.Join() if can_reorder(relation, self.setting):
                return self.plan(reordered(relation, self.setting), demand)
            case algebra.Join(left=left, right=right):
                on = conjuncts_of(relation.condition)
                join = Joining(Kind[relation.kind.name], left, right, on, relation.hints)
                return plan_join(self, join, demand)
            case algebra.Unnest():
                return self._unnest(relation, demand)
            case algebra.Aggregate():
                return Planned(self._aggregate(relation, demand))
            case algebra.SetOperation():
                return Planned(self._set_operation(relation, demand))
            case algebra.Sample():
                input_ = self.plan(relation.input, Demand(demand.columns)).operator
                (size,) = self.bind([relation.size])
                return Planned(streams.Sample(input_, relation.method, size, self.number()))
            case algebra.Sort():
                return Planned(self._sort(relation, demand))
            case algebra.Limit():
                top = list(map(streams.Count, self.bind([relation.count, relation.offset])))
                limited = self.plan(relation.input, Demand(demand.columns, (), True, top))
                return Planned(streams.Limit(limited.operator, *top))

    def _bind_subquery(self, subquery: Expression) -> Expression:
        if not isinstance(subquery, algebra.Subquery):
            _check_repeatable(subquery)
            return subquery
        if (number := next(self._subqueries)) > MAX_SUBQUERIES:
            raise InvalidArgument(f"The statement expands to over {MAX_SUBQUERIES:,} subqueries")
        is_exists = subquery.yields is Yield.EXISTS
        variables = [] if is_exists else algebra.variables_of(subquery.relation)
        demand = Demand(frozenset(variables), is_limited=is_exists)
        planner = Planner(self.setting, subquery.parameters, self._numbers, self._subqueries)
        operator = planner.plan(push_filters(subquery.relation), demand).operator
        return Subquery(subquery, arranged(operator, variables), number).call

    def _filter(self, relation: algebra.Filter, demand: Demand) -> Planned:
        conjuncts = conjuncts_of(relation.condition)
        candidates = [at for at, each in enumerate(conjuncts) if is_candidate(each)]
        for at in reversed(candidates) if len(candidates) <= _MAX_SEMI_JOINS else ():
            chosen = conjuncts[at]
            first, rest = split(conjuncts, lambda each: each is not chosen)  # noqa: B023
            if join := as_join(filtered(relation.input, first), chosen, self.setting):
                return plan_join(self, join, demand.before(rest[1:])).filtered(self.bind(rest[1:]))
        if isinstance(relation.input, algebra.Scan):
            return plan_scan(self, relation.input, conjuncts, demand)
        return self.plan(relation.input, demand.before(conjuncts)).filtered(self.bind(conjuncts))

    def _project(self, relation: algebra.Project, demand: Demand) -> Planned:
        outputs = [each for each in relation.outputs if each[0] in demand.columns]
        below = demand.through(relation.outputs)
        planned = self.plan(relation.input, below)
        values = self.bind(value for _, value in outputs)
        named = [(variable, value) for (variable, _), value in zip(outputs, values, strict=True)]
        is_ordered = planned.is_ordered and bool(below.order)
        return Planned(streams.Compute(planned.operator, named), is_ordered)

    def _unnest(self, relation: algebra.Unnest, demand: Demand) -> Planned:
        added = [relation.element, *([relation.offset] if relation.offset else [])]
        conditions = conjuncts_of(relation.condition)
        columns = demand.reading([relation.array, *conditions]).columns.difference(added)
        order = () if any(each in added for each, _ in demand.order) else demand.order
        planned = self.plan(relation.input, Demand(columns, order, not_null=demand.not_null))
        kind = Kind.LEFT if relation.is_outer else Kind.INNER
        array, *conditions = self.bind([relation.array, *conditions])
        operator = Unnest(kind, planned.operator, array, added, conditions)
        return Planned(operator, planned.is_ordered and bool(order))

    def _aggregate(self, relation: algebra.Aggregate, demand: Demand) -> Operator:
        calls = [each for each in relation.calls if each[0] in demand.columns]
        values = [value for _, value in relation.keys]
        read = [*values, *(each for _, call in calls for each in call.inputs)]
        input_ = self.plan(relation.input, demand_for(read)).operator
        keys = list(zip((name for name, _ in relation.keys), self.bind(values), strict=True))
        if keys and not calls and demand.is_limited:
            return sets.Distinct(streams.Compute(input_, keys))
        return Aggregate(input_, keys, [(name, self._bind_call(call)) for name, call in calls])

    def _bind_call(self, call: algebra.AggregateCall) -> algebra.AggregateCall:
        argument, *rest = self.bind(call.inputs)
        having = call.having and (rest.pop(0), call.having[1])
        order = tuple((key, down) for key, (_, down) in zip(rest, call.order_by, strict=True))
        settings = tuple(self.bind(call.settings))
        return replace(call, argument=argument, having=having, order_by=order, settings=settings)

    def _set_operation(self, relation: algebra.SetOperation, demand: Demand) -> Operator:
        is_union = relation.operator is algebra.SetOperator.UNION
        needs_all = relation.distinct or not is_union
        places = [
            at for at, each in enumerate(relation.variables) if needs_all or each in demand.columns
        ]
        variables, inputs = [relation.variables[at] for at in places], []
        for input_ in relation.inputs:
            outputs = [input_.outputs[at][0] for at in places]
            inputs.append(arranged(self.plan(input_, demand_for(outputs)).operator, outputs))
        if is_union:
            union = sets.UnionAll(variables, inputs)
            return sets.Distinct(union) if relation.distinct else union
        if relation.distinct:
            inputs[0] = sets.Distinct(inputs[0])
        return sets.Comparison(variables, relation.operator, inputs)

    def _sort(self, relation: algebra.Sort, demand: Demand) -> Operator:
        keys = [each for each in relation.keys if not isinstance(each[0], algebra.Constant)]
        if not keys:
            return self.plan(relation.input, replace(demand, order=(), probe=None)).operator
        order = [(key, down) for key, down in keys if isinstance(key, Variable)]
        below = Demand(demand.columns, not_null=demand.not_null).reading(key for key, _ in keys)
        if len(order) == len(keys):
            below = replace(below, order=order, is_limited=demand.is_limited)
        planned = self.plan(relation.input, below)
        if below.order and planned.is_ordered:
            return planned.operator
        bound = list(
            zip(self.bind(key for key, _ in keys), (down for _, down in keys), strict=True)
        )
        return Sort(narrowed(planned.operator, below.columns), bound, demand.top)


def _check_repeatable(expression: Expression) -> None:
    """An expression is evaluated again once its subquery has an answer, and must ask the same."""
    binders = algebra.Form.WITH, algebra.Form.TRANSFORM, algebra.Form.FILTER
    if isinstance(expression, algebra.Special) and expression.form in binders:
        asks = (part for part in algebra.parts_of(expression) if is_subquery_call(part))
        if algebra.is_volatile(expression) and not all(map(algebra.is_fixed, asks)):
            raise Unimplemented(
                "A correlated subquery beside GENERATE_UUID or a sequence, in a lambda or a WITH "
                "expression, is not supported"
            )
