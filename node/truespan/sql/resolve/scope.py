"""What names mean at one place in a statement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from truespan.schema.types import JSON
from truespan.sql import algebra
from truespan.sql.algebra import Variable
from truespan.sql.parse import syntax
from truespan.sql.parse.source import Source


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

    def lookup(self, source: Source, path: syntax.Path) -> algebra.Expression:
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
            raise source.unsupported(path.at, "A table's row as a STRUCT")
        if not found:
            raise source.invalid(path.at, f"Unrecognized name: {name}")
        if any(each != found[0] for each in found[1:]):
            raise source.invalid(path.at, f"Column name {name} is ambiguous")
        if rest and found[0].type == JSON:
            raise source.unsupported(path.at, "JSON field access")
        if rest:
            raise source.invalid(
                path.at, f"Cannot access field {rest[0]} on a value with type {found[0].type}"
            )
        return found[0]
