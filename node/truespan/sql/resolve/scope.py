"""What names mean at one place in a statement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from truespan.sql import algebra
from truespan.sql.algebra import Variable
from truespan.sql.parse import syntax
from truespan.sql.parse.source import Source


class Record(NamedTuple):
    """A whole row, named by its table's alias. Its value is the STRUCT of these fields."""

    fields: Sequence[tuple[str, algebra.Expression]]


class Found(NamedTuple):
    """What the start of a path means, and the names after it, which are fields of that."""

    value: algebra.Expression | Record
    rest: Sequence[str]


@dataclass(frozen=True, slots=True)
class Range:
    """One item of a FROM clause."""

    alias: str
    variables: Sequence[Variable]

    def find(self, name: str) -> list[Variable]:
        return [each for each in self.variables if each.name.lower() == name.lower()]


@dataclass(frozen=True, slots=True)
class Scope:
    clause: str
    ranges: Sequence[Range] = ()
    aliases: Mapping[str, list[algebra.Expression]] = field(default_factory=dict)
    """The SELECT list's, in lower case. They hide columns."""
    aggregates: list[tuple[Variable, algebra.AggregateCall]] | None = None
    """Where the query collects its aggregate calls, if this clause may have any."""

    def find_range(self, alias: str) -> Range | None:
        return next((each for each in self.ranges if each.alias.lower() == alias.lower()), None)

    def lookup(self, source: Source, path: syntax.Path) -> Found | None:
        """None if the path's first name means nothing here, or in any query around this one."""
        name, *rest = path.names
        range_ = self.find_range(name)
        found: Sequence[algebra.Expression]
        if range_ and rest:
            table, name = name, rest.pop(0)
            if not (found := range_.find(name)):
                raise source.invalid(path.at, f"Name {name} not found inside {table}")
        else:
            found = self.aliases.get(name.lower()) or [
                variable for each in self.ranges for variable in each.find(name)
            ]
        if not found and range_:
            return Found(Record([(each.name, each) for each in range_.variables]), rest)
        if any(each != found[0] for each in found[1:]):
            raise source.invalid(path.at, f"Column name {name} is ambiguous")
        return Found(found[0], rest) if found else None

    def inside_aggregate(self, source: Source, at: int, name: str) -> "Scope":
        """The scope of an aggregate's arguments and modifiers, if one may be called here."""
        if self.aggregates is None:
            raise source.invalid(at, f"Aggregate function {name} not allowed in {self.clause}")
        # Here a column hides an alias, so that `SUM(x) AS x ... ORDER BY SUM(x)` works.
        visible = {
            alias: meanings
            for alias, meanings in self.aliases.items()
            if not any(each.find(alias) for each in self.ranges)
        }
        return replace(self, clause="another aggregate", aliases=visible, aggregates=None)

    def collect(
        self, source: Source, at: int, call: algebra.AggregateCall, result: Variable
    ) -> Variable:
        """Has the query compute `call`: as `result`, unless it already does."""
        assert self.aggregates is not None
        read = set(algebra.variables_in(*call.inputs))
        if any(variable in read for variable, _ in self.aggregates):
            raise source.invalid(at, "Aggregations of aggregations are not allowed")
        for variable, earlier in self.aggregates:
            if earlier == call:
                return variable
        self.aggregates.append((result, call))
        return result
