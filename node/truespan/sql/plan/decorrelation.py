"""EXISTS, NOT EXISTS and IN as joins, where a filter needs them only to be true.

NOT IN stays a subquery, since a NULL on either side changes its answer.
"""

from operator import eq

from truespan.schema.types import BOOL
from truespan.sql import algebra
from truespan.sql.algebra import (
    Call,
    Expression,
    Form,
    Relation,
    Special,
    Subquery,
    Yield,
    is_volatile,
)
from truespan.sql.algebra.rewriting import (
    conjuncts_of,
    expressions_under,
    filtered,
    mentions,
    substituted,
)
from truespan.sql.execute.matching import Kind
from truespan.sql.plan.conjuncts import is_harmless, join_keys, split
from truespan.sql.plan.demand import Setting
from truespan.sql.plan.estimates import rows_by_key, rows_of
from truespan.sql.plan.joins import Joining
from truespan.sql.plan.pushdown import push_filters


def is_candidate(conjunct: Expression) -> bool:
    return _question(conjunct) is not None


def as_join(left: Relation, conjunct: Expression, setting: Setting) -> Joining | None:
    """`left` filtered by the conjunct, if that is sound and likely to be quicker."""
    if (question := _question(conjunct)) is None:
        return None
    kind, subquery, sought = question
    body = subquery.relation
    if not isinstance(body, algebra.Project) or (sought is None and not subquery.parameters):
        return None
    right, conjuncts = body.input, []
    if isinstance(right, algebra.Filter):
        conjuncts, right = conjuncts_of(right.condition), right.input
    if mentions(expressions_under(right), subquery.parameters):
        return None
    # These will see rows that belong to no outer row.
    local, on = split(
        conjuncts, lambda each: is_harmless(each) and not mentions([each], subquery.parameters)
    )
    outer = dict(zip(subquery.parameters, subquery.arguments, strict=True))
    on = [substituted(each, outer) for each in on]
    if sought is not None:
        found = substituted(body.outputs[0][1], outer)
        if found.type != sought.type or not found.type.is_groupable or not is_harmless(found):
            return None
        on.append(Call(BOOL, "$=", (sought, found), eq))
    right = push_filters(filtered(right, local))
    sides = set(algebra.variables_of(left)), set(algebra.variables_of(right))
    pairs, _ = join_keys(on, *sides)
    if not pairs or any(map(is_volatile, on)):
        return None
    if not subquery.parameters:
        # Its values can narrow the left side's keys. That is better unless they are the many.
        right_rows = rows_of(right, setting)
        by_key = rows_by_key(right, [key for _, key in pairs], setting)
        if by_key >= right_rows or rows_of(left, setting) > right_rows:
            return None
    return Joining(kind, left, right, on, subquery.hints)


def _question(conjunct: Expression) -> tuple[Kind, Subquery, Expression | None] | None:
    match conjunct:
        case Subquery(yields=Yield.EXISTS):
            return Kind.SEMI, conjunct, None
        case Call(name="$NOT", arguments=(Subquery(yields=Yield.EXISTS) as subquery,)):
            return Kind.ANTI, subquery, None
        case Special(form=Form.IN, arguments=(sought, Subquery(yields=Yield.ARRAY) as subquery)):
            return Kind.SEMI, subquery, sought
    return None
