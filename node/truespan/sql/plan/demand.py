"""What an operator asks of the one below it, and what it gets."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from truespan.placement.database import Database
from truespan.schema.model import Schema
from truespan.sql.algebra import Expression, Hints, Parameter, Relation, Variable, variables_in
from truespan.sql.execute.key_spans import Probe
from truespan.sql.execute.operators import Operator
from truespan.sql.execute.streams import Compute, Count, Filter
from truespan.sql.plan.conjuncts import never_null


@dataclass(frozen=True, slots=True)
class Demand:
    """Only `columns` binds. The rest is what would help."""

    columns: frozenset[Variable]
    """Others may come too, and in any order."""
    order: Sequence[tuple[Variable, bool]] = ()
    is_limited: bool = False
    """Whether a few rows are likely to be enough."""
    top: Sequence[Count] = ()
    """No more rows will be used than these add up to."""
    probe: Probe | None = None
    """Rows that do not match it will be dropped."""
    not_null: frozenset[Variable] = frozenset()
    """Rows with NULL in any of these will be dropped."""

    def reading(self, expressions: Iterable[Expression]) -> "Demand":
        return replace(self, columns=self.columns.union(variables_in(*expressions)))

    def before(self, conjuncts: Sequence[Expression]) -> "Demand":
        """What to ask for when the rows have yet to be filtered."""
        if not conjuncts:
            return self
        return replace(
            self.reading(conjuncts), top=(), not_null=self.not_null | never_null(conjuncts)
        )

    def through(self, outputs: Sequence[tuple[Variable, Expression]]) -> "Demand":
        """The same in terms of the input that `outputs` are computed from."""
        source = {name: value for name, value in outputs if isinstance(value, Variable)}
        is_in_terms = all(each in source for each, _ in self.order)
        probe = self.probe
        if probe is not None:
            places = {source[each]: at for each, at in probe.places.items() if each in source}
            probe = probe._replace(places=places)
        return replace(
            self,
            columns=frozenset(variables_in(*(v for name, v in outputs if name in self.columns))),
            order=[(source[each], down) for each, down in self.order] if is_in_terms else (),
            is_limited=self.is_limited and is_in_terms,
            probe=probe,
            not_null=frozenset(source[each] for each in self.not_null if each in source),
        )


def demand_for(expressions: Iterable[Expression]) -> Demand:
    return Demand(frozenset(variables_in(*expressions)))


class Planned(NamedTuple):
    operator: Operator
    is_ordered: bool = False
    """Whether its rows come in the order that was asked for."""

    def filtered(self, conjuncts: Sequence[Expression]) -> "Planned":
        return Planned(Filter(self.operator, conjuncts), self.is_ordered) if conjuncts else self


def narrowed(operator: Operator, columns: frozenset[Variable]) -> Operator:
    """For rows that are going to be held."""
    return arranged(operator, [each for each in operator.variables if each in columns])


def arranged(operator: Operator, variables: Sequence[Variable]) -> Operator:
    if operator.variables == list(variables):
        return operator
    return Compute(operator, [(each, each) for each in variables])


@dataclass(frozen=True, slots=True)
class Setting:
    """What holds for the whole of a statement."""

    database: Database
    schema: Schema
    hints: Hints
    is_partitioned: bool = False
    """Then the first table must drive the plan, and no index is used unasked."""
    is_dml: bool = False


class Planning(Protocol):
    """The planner, as its parts see it."""

    setting: Setting
    outer: Sequence[Parameter]
    """Those of the correlated subquery that is being planned, if one is."""

    def plan(self, relation: Relation, demand: Demand) -> Planned: ...

    def bind(self, expressions: Iterable[Expression]) -> list[Expression]:
        """With each subquery planned, and replaced by the call that asks it."""

    def number(self) -> int:
        """One that is new to the statement."""
