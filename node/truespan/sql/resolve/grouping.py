"""Moving expressions above an operator that has computed parts of them."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from truespan.schema.types import Type
from truespan.sql.algebra import (
    Call,
    Compound,
    Expression,
    Subquery,
    Variable,
    is_volatile,
    parts_of,
)


class Computed:
    """Expressions that an operator gives variables to, without repeats."""

    def __init__(
        self, expressions: Iterable[Expression], new_variable: Callable[[str, Type], Variable]
    ) -> None:
        self.outputs: list[tuple[Variable, Expression]] = []
        self._new_variable = new_variable
        self._of_variables: dict[Variable, Variable] = {}
        self._of_others: list[tuple[Variable, Expression]] = []  # Not all can be hashed.
        self._rewritten: dict[int, tuple[Expression, Expression]] = {}
        for expression in expressions:
            self.add(expression)

    def add(self, expression: Expression) -> Variable:
        if variable := self._find(expression):
            return variable
        name = expression.name if isinstance(expression, Variable) else ""
        variable = self._new_variable(name, expression.type)
        self.outputs.append((variable, expression))
        if isinstance(expression, Variable):
            self._of_variables[expression] = variable
        else:
            self._of_others.append((variable, expression))
        return variable

    def rewrite(self, expression: Expression, other: Callable[[Variable], Variable]) -> Expression:
        """Reads the outputs where it can. `other` answers for any variable that is left."""
        if isinstance(expression, Variable):
            return self._find(expression) or other(expression)
        if not isinstance(expression, Compound):
            return expression
        # What an alias has shared between clauses stays one object, and is rewritten once.
        if id(expression) not in self._rewritten:
            rewritten = self._find(expression) or replace(
                expression,
                arguments=tuple([self.rewrite(each, other) for each in expression.arguments]),
            )
            self._rewritten[id(expression)] = expression, rewritten
        return self._rewritten[id(expression)][1]

    def _find(self, expression: Expression) -> Variable | None:
        if isinstance(expression, Variable):
            return self._of_variables.get(expression)
        for variable, each in self._of_others:
            if each is expression or (each == expression and not is_volatile(each)):
                return variable
        return None


def shared_with(outputs: Sequence[Expression], readers: Iterable[Expression]) -> list[Expression]:
    """The `outputs` with work to do that `readers` have reached through an alias or an ordinal."""
    reached: set[int] = set()
    pending = list(readers)
    while pending:
        if isinstance(expression := pending.pop(), Compound) and id(expression) not in reached:
            reached.add(id(expression))
            pending += expression.arguments
    return [each for each in outputs if id(each) in reached]


def spread_structs(outputs: Sequence[Expression]) -> list[Expression]:
    """The STRUCTs that `.*` has spread over several `outputs`, if making one runs a subquery."""
    wholes = [each.arguments[0] for each in outputs if isinstance(each, Call) and each.arguments]
    shared = {id(one): one for one, other in itertools.pairwise(wholes) if one is other}
    return [
        whole
        for whole in shared.values()
        if whole.type.fields and any(isinstance(part, Subquery) for part in parts_of(whole))
    ]
