"""What a filter says about the key of a table or an index.

The filter itself stays in the plan, so a condition has only to be met by every row that passes the
filter. Whatever cannot be understood here becomes "any key".
"""

from collections.abc import Sequence

from truespan.sql.algebra import (
    AllOf,
    AnyOf,
    Call,
    Constant,
    Expression,
    Form,
    KeyCondition,
    KeyTest,
    KeyTuples,
    Provided,
    Special,
    Variable,
    is_fixed,
)
from truespan.sql.functions.patterns import like_prefix

_MIRRORED = {"$=": "=", "$<": ">", "$<=": ">=", "$>": "<", "$>=": "<="}


def key_conditions(conjuncts: Sequence[Expression], key: Sequence[Variable]) -> KeyCondition:
    return _all_of([_key_condition(each, key) for each in conjuncts])


def _key_condition(condition: Expression, key: Sequence[Variable]) -> KeyCondition:
    def test(column: Expression, operator: str, operand: Expression) -> KeyCondition:
        if column in key and is_fixed(operand) and operand.type.scalar == column.type:
            return KeyTest(key.index(column), operator, operand)
        return AllOf()

    if is_fixed(condition):
        return Provided(condition)
    match condition:
        case Special(form=Form.AND, arguments=parts):
            return key_conditions(parts, key)
        case Special(form=Form.OR, arguments=parts):
            return AnyOf(tuple([_key_condition(part, key) for part in parts]))
        case Call(name=name, arguments=(left, right)) if name in _MIRRORED:
            return _all_of([test(left, name[1:], right), test(right, _MIRRORED[name], left)])
        case Special(form=Form.BETWEEN, arguments=(column, low, high)):
            return _all_of([test(column, ">=", low), test(column, "<=", high)])
        case Special(form=Form.IN, arguments=(Special(form=Form.STRUCT) as struct, array)):
            fields = {
                key.index(each): at for at, each in enumerate(struct.arguments) if each in key
            }
            return KeyTuples(fields, array) if fields and is_fixed(array) else AllOf()
        case Special(form=Form.IN, arguments=(column, array)):
            return test(column, "IN", array)
        case Special(form=Form.IS_NULL, arguments=(column,)):
            return test(column, "IS NULL", Constant(column.type, None))
        case Call(name="STARTS_WITH", arguments=(column, prefix)):
            return test(column, "STARTS_WITH", prefix)
        case Call(name="$LIKE", arguments=(column, pattern)):
            prefix = Call(pattern.type, "$LIKE PREFIX", (pattern,), like_prefix)
            return test(column, "STARTS_WITH", prefix)
        case Variable():
            return test(condition, "=", Constant(condition.type, True))
    return AllOf()


def _all_of(conditions: list[KeyCondition]) -> KeyCondition:
    flat = [part for each in conditions for part in conditions_in(each)]
    # Leading key columns first: if there are too many combinations, the later tests are dropped.
    flat.sort(key=lambda each: each.position if isinstance(each, KeyTest) else -1)
    return flat[0] if len(flat) == 1 else AllOf(tuple(flat))


def conditions_in(condition: KeyCondition) -> Sequence[KeyCondition]:
    return condition.conditions if isinstance(condition, AllOf) else [condition]


def pinned_positions(condition: KeyCondition) -> set[int]:
    """The key columns that have one value in all the rows that pass the filter."""
    return {
        each.position
        for each in conditions_in(condition)
        if isinstance(each, KeyTest) and each.operator in ("=", "IS NULL")
    }
