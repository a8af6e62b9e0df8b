"""The order of inner joins: start with the fewest rows, and go on to what they can look up.

Of equals, the first as written is taken.
"""

from truespan.sql.algebra import (
    Expression,
    Join,
    JoinKind,
    Relation,
    Variable,
    is_volatile,
    variables_of,
)
from truespan.sql.algebra.rewriting import conjunction, conjuncts_of
from truespan.sql.plan.conjuncts import is_harmless, join_keys, reads_only
from truespan.sql.plan.demand import Setting
from truespan.sql.plan.estimates import rows_by_key, rows_of

ORDERED = "$ORDERED"
"""A hint that marks the joins made here."""


def can_reorder(relation: Relation, setting: Setting) -> bool:
    return (
        isinstance(relation, Join)
        and relation.kind is JoinKind.INNER
        and not relation.hints
        and not setting.hints.get("FORCE_JOIN_ORDER")
        and not setting.is_partitioned
    )


def reordered(join: Join, setting: Setting) -> Relation:
    inputs: list[Relation] = []
    conjuncts: list[Expression] = []
    _gather(join, setting, inputs, conjuncts)
    joined = inputs.pop(min(range(len(inputs)), key=lambda at: rows_of(inputs[at], setting)))
    while inputs:
        left = set(variables_of(joined))
        costs = [_cost(left, each, conjuncts, setting) for each in inputs]
        right = inputs.pop(costs.index(min(costs)))
        new = set(variables_of(right))
        on: list[Expression] = []
        later: list[Expression] = []
        for each in conjuncts:
            # One that may fail waits until the rows have passed all that could have guarded it.
            is_early = join_keys([each], left, new)[0] or (
                is_harmless(each) and not is_volatile(each) and reads_only(each, left | new)
            )
            (on if is_early or not inputs else later).append(each)
        joined, conjuncts = (
            Join(joined, right, JoinKind.INNER, conjunction(on), {ORDERED: True}),
            later,
        )
    return joined


def _gather(
    relation: Relation, setting: Setting, inputs: list[Relation], conjuncts: list[Expression]
) -> None:
    if isinstance(relation, Join) and can_reorder(relation, setting):
        _gather(relation.left, setting, inputs, conjuncts)
        _gather(relation.right, setting, inputs, conjuncts)
        conjuncts += conjuncts_of(relation.condition)
    else:
        inputs.append(relation)


def _cost(
    left: set[Variable], right: Relation, conjuncts: list[Expression], setting: Setting
) -> tuple[bool, float]:
    pairs, _ = join_keys(conjuncts, left, set(variables_of(right)))
    return not pairs, rows_by_key(right, [key for _, key in pairs], setting)
