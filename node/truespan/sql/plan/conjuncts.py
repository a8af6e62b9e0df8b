"""What can be told about a condition without running it."""

from collections.abc import Callable, Iterable, Sequence, Set

from truespan.sql.algebra import (
    Call,
    Expression,
    Form,
    Special,
    Variable,
    is_fixed,
    is_volatile,
    variables_in,
)

_NEVER_FAILING = frozenset(
    ("$=", "$!=", "$<", "$<=", "$>", "$>=", "$NOT", "STARTS_WITH", "ENDS_WITH", "LOWER", "UPPER")
) | {"$LIKE", "LENGTH", "CHAR_LENGTH", "BYTE_LENGTH", "ARRAY_LENGTH"}


def is_harmless(expression: Expression) -> bool:
    """Whether no row's values can make it fail, so that it may see rows that others would drop."""
    if isinstance(expression, Variable) or is_fixed(expression):
        return True
    if isinstance(expression, Call):
        is_safe = expression.name in _NEVER_FAILING or expression.name.startswith("SAFE")
        return is_safe and all(map(is_harmless, expression.arguments))
    return isinstance(expression, Special) and all(map(is_harmless, expression.arguments))


def split(
    conjuncts: Iterable[Expression], can_go_first: Callable[[Expression], bool]
) -> tuple[list[Expression], list[Expression]]:
    """Those to test first, and the rest. One that may fail never overtakes its possible guard."""
    first: list[Expression] = []
    rest: list[Expression] = []
    for each in conjuncts:
        (first if can_go_first(each) and (not rest or is_harmless(each)) else rest).append(each)
    return first, rest


def reads_only(expression: Expression, variables: Set[Variable]) -> bool:
    return all(each in variables for each in variables_in(expression))


def never_null(conjuncts: Iterable[Expression]) -> set[Variable]:
    """Variables that are not NULL in any row for which all are true."""
    return set().union(*map(_needed_for_true, conjuncts))


def _needed_for_true(condition: Expression) -> set[Variable]:
    match condition:
        case Special(form=Form.AND, arguments=parts):
            return never_null(parts)
        case Special(form=Form.OR, arguments=parts):
            return set.intersection(*map(_needed_for_true, parts))
        case Special(form=Form.IN | Form.BETWEEN, arguments=(operand, *_)):
            return _needed_for_value(operand)
        case Call(name="$NOT", arguments=(Special(form=Form.IS_NULL, arguments=(operand,)),)):
            return _needed_for_value(operand)
    return _needed_for_value(condition)


def _needed_for_value(expression: Expression) -> set[Variable]:
    if isinstance(expression, Call):
        return set().union(*map(_needed_for_value, expression.arguments))
    return {expression} if isinstance(expression, Variable) else set()


def equal_sides(conjunct: Expression) -> Sequence[tuple[Expression, Expression]]:
    """Both ways round, the sides of an equality that a hash table can test."""
    if isinstance(conjunct, Call) and conjunct.name == "$=" and not is_volatile(conjunct):
        one, other = conjunct.arguments
        if one.type == other.type and one.type.is_groupable:
            return (one, other), (other, one)
    return ()


def join_keys(
    conjuncts: Iterable[Expression], left: Set[Variable], right: Set[Variable]
) -> tuple[list[tuple[Expression, Expression]], list[Expression]]:
    """The pairs of a left and a right expression that must be equal, and the other conjuncts."""
    pairs: list[tuple[Expression, Expression]] = []
    rest: list[Expression] = []
    for conjunct in conjuncts:
        found = [
            (one, other)
            for one, other in equal_sides(conjunct)
            if not (is_fixed(one) or is_fixed(other))
            and reads_only(one, left)
            and reads_only(other, right)
        ]
        if found:
            pairs.append(found[0])
        else:
            rest.append(conjunct)
    return pairs, rest
