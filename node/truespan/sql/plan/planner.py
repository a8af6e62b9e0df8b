"""The rules, and the order in which they run."""

from dataclasses import replace

from truespan.sql.algebra import (
    Aggregate,
    Filter,
    Limit,
    Modify,
    Project,
    Relation,
    Scan,
    Sort,
    Statement,
    Unary,
    Variable,
    is_fixed,
    variables_in,
)
from truespan.sql.plan.key_conditions import key_condition, pinned_positions


def plan(statement: Statement) -> Statement:
    if isinstance(statement, Modify):
        return replace(statement, input=_plan_relation(statement.input))
    return _plan_relation(statement)


def _plan_relation(relation: Relation) -> Relation:
    return _prune_columns(_use_keys(relation), set())


def _use_keys(relation: Relation) -> Relation:
    """Narrows each filtered scan to the keys that could pass, and drops sorts into key order."""
    if not isinstance(relation, Unary):
        return relation
    input_ = _use_keys(relation.input)
    if isinstance(relation, Filter) and isinstance(input_, Scan):
        input_ = replace(input_, keys=key_condition(relation.condition, _key_of(input_)))
    if isinstance(relation, Sort) and _is_in_order(input_, relation):
        return input_
    return replace(relation, input=input_)


def _key_of(scan: Scan) -> list[Variable]:
    variables = {column.id: variable for variable, column in scan.columns}
    return [variables[part.column_id] for part in scan.table.key]


def _is_in_order(input_: Relation, sort: Sort) -> bool:
    while isinstance(input_, Filter):
        input_ = input_.input
    if not isinstance(input_, Scan):
        return False
    key = _key_of(input_)
    pinned = [key[position] for position in pinned_positions(input_.keys)]
    given = [
        (variable, part.descending)
        for variable, part in zip(key, input_.table.key, strict=True)
        if variable not in pinned
    ]
    wanted = [each for each in sort.keys if each[0] not in pinned and not is_fixed(each[0])]
    # Keys are unique, so whatever is asked for after the whole key decides nothing.
    return all(one == other for one, other in zip(wanted, given, strict=False))


def _prune_columns(relation: Relation, needed: set[Variable]) -> Relation:
    """Leaves each scan with only the columns that something above it reads."""
    match relation:
        case Scan():
            columns = tuple(each for each in relation.columns if each[0] in needed)
            return replace(relation, columns=columns)
        case Project():
            needed = set(variables_in(*(expression for _, expression in relation.outputs)))
        case Aggregate():
            keys = (expression for _, expression in relation.keys)
            needed = set(variables_in(*keys, *(call.argument for _, call in relation.calls)))
        case Filter():
            needed = needed.union(variables_in(relation.condition))
        case Sort():
            needed = needed.union(variables_in(*(expression for expression, _ in relation.keys)))
        case Limit():
            pass
        case _:
            return relation
    return replace(relation, input=_prune_columns(relation.input, needed))
