"""Moving filters toward the scans, where they narrow the keys and run at the tablets.

Afterward there is no RIGHT join, and no filter lies straight on another.
"""

from collections.abc import Mapping, Sequence, Set
from dataclasses import replace

from truespan.sql.algebra import (
    Aggregate,
    Compound,
    Expression,
    Filter,
    Join,
    JoinKind,
    Leaf,
    Project,
    Relation,
    SetOperation,
    Sort,
    Unnest,
    Variable,
    is_volatile,
    variables_of,
)
from truespan.sql.algebra.rewriting import conjunction, conjuncts_of, filtered, substituted
from truespan.sql.plan.conjuncts import is_harmless, never_null, reads_only, split

_KIND_KEEPING = {
    (False, False): JoinKind.INNER,
    (True, False): JoinKind.LEFT,
    (False, True): JoinKind.RIGHT,
    (True, True): JoinKind.FULL,
}


def push_filters(relation: Relation, above: Sequence[Expression] = ()) -> Relation:
    """`relation`, filtered by `above`. Its variables may come in another order."""
    below: list[Expression] = []
    match relation:
        case Filter():
            return push_filters(relation.input, [*conjuncts_of(relation.condition), *above])
        case Join():
            return _into_join(relation, above)
        case SetOperation():
            return _into_each_input(relation, above)
        case Project():
            below, above = _renamed(above, relation.outputs)
        case Sort():
            below, above = list(above), ()
        case Aggregate() if relation.keys:
            movable, rest = _harmless_within(above, {each for each, _ in relation.keys})
            below, unmoved = _renamed(movable, relation.keys)
            above = unmoved + rest
        case Unnest():
            below, above = _harmless_within(above, set(variables_of(relation.input)))
    if not isinstance(relation, Leaf):
        relation = replace(relation, input=push_filters(relation.input, below))
    return filtered(relation, above)


def _renamed(
    conjuncts: Sequence[Expression], outputs: Sequence[tuple[Variable, Expression]]
) -> tuple[list[Expression], list[Expression]]:
    """Those that read only outputs which are not computed, in the input's terms; and the rest."""
    plain: Mapping[Variable, Expression] = {
        variable: value for variable, value in outputs if not isinstance(value, Compound)
    }
    movable, rest = split(conjuncts, lambda each: reads_only(each, plain.keys()))
    return [substituted(each, plain) for each in movable], rest


def _harmless_within(
    conjuncts: Sequence[Expression], variables: Set[Variable]
) -> tuple[list[Expression], list[Expression]]:
    return split(
        conjuncts,
        lambda each: reads_only(each, variables) and is_harmless(each) and not is_volatile(each),
    )


def _into_each_input(relation: SetOperation, above: Sequence[Expression]) -> Relation:
    movable, rest = _harmless_within(above, set(relation.variables))
    inputs = []
    for input_ in relation.inputs:
        names = dict(zip(relation.variables, variables_of(input_), strict=True))
        pushed = push_filters(input_, [substituted(each, names) for each in movable])
        if not isinstance(pushed, Project):
            pushed = Project(pushed, tuple((each, each) for each in names.values()))
        inputs.append(pushed)
    return filtered(replace(relation, inputs=tuple(inputs)), rest)


def _into_join(join: Join, above: Sequence[Expression]) -> Relation:
    left, right = set(variables_of(join.left)), set(variables_of(join.right))
    # A row that is padded with NULLs need not be made if the filter would drop it.
    required = never_null(above)
    keeps_left = join.kind in (JoinKind.LEFT, JoinKind.FULL) and required.isdisjoint(right)
    keeps_right = join.kind in (JoinKind.RIGHT, JoinKind.FULL) and required.isdisjoint(left)
    kind, on = _KIND_KEEPING[keeps_left, keeps_right], conjuncts_of(join.condition)
    to_left: list[Expression] = []
    to_right: list[Expression] = []
    if kind is JoinKind.RIGHT:
        swapped = replace(join, left=join.right, right=join.left, kind=JoinKind.LEFT)
        return _into_join(swapped, above)
    if kind is JoinKind.INNER:
        to_left, on = _harmless_within([*on, *above], left)
        above = ()
    elif kind is JoinKind.LEFT:
        to_left, above = _harmless_within(above, left)
    if kind is not JoinKind.FULL:
        to_right, on = _harmless_within(on, right)
    inputs = push_filters(join.left, to_left), push_filters(join.right, to_right)
    return filtered(Join(*inputs, kind, conjunction(on), join.hints), above)
