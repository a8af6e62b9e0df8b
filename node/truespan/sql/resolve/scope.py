"""What names mean at one place in a statement."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from truespan.schema.types import Kind, Type
from truespan.sql import algebra, limits
from truespan.sql.algebra import Expression, Variable
from truespan.sql.parse import syntax
from truespan.sql.parse.source import Source

Columns = Sequence[tuple[str, Expression]]


class Record(NamedTuple):
    """A whole row, named by its table's alias. Its value is the STRUCT of these fields."""

    fields: Columns


class Found(NamedTuple):
    """What the start of a path means, and the names after it, which are fields of that."""

    value: Expression | Record
    rest: Sequence[str]


@dataclass(frozen=True)
class Range:
    """One item of a FROM clause. Sets of names are in lower case."""

    alias: str
    """Empty if it has none."""
    variables: Sequence[Variable]
    computed: Columns = ()
    """Columns that have no variable. Each is NULL where an outer join makes its inputs NULL."""
    value: Expression | None = None
    """What the alias means, if the rows are single values, as those of an UNNEST are."""
    hidden: frozenset[str] = frozenset()
    """Left out of `*`."""
    merged: frozenset[str] = frozenset()
    """Taken over by a USING clause, so that only the alias leads to them."""
    needs_alias: bool = False
    """Whether that is so for all its columns, as for a table in the definition of a view."""

    @property
    def is_scalar(self) -> bool:
        return self.value is not None and self.value.type.kind is not Kind.STRUCT

    @cached_property
    def _columns(self) -> Columns:
        return [*((each.name, each) for each in self.variables), *self.computed]

    @cached_property
    def _by_name(self) -> dict[str, list[Expression]]:
        by_name: dict[str, list[Expression]] = {}
        for name, value in self._columns:
            by_name.setdefault(name.lower(), []).append(value)
        return by_name

    def find(self, name: str) -> list[Expression]:
        return self._by_name.get(name.lower(), [])

    def find_bare(self, name: str) -> list[Expression]:
        return [] if name.lower() in self.merged else self.find(name)

    def shown(self) -> Columns:
        """What `alias.*` gives."""
        return [each for each in self._columns if each[0].lower() not in self.hidden]

    def follow(self, source: Source, at: int, names: Sequence[str]) -> Found:
        """What `names` mean after the alias."""
        if names and not self.is_scalar and (found := self.find(names[0])):
            if len(found) > 1:
                raise source.invalid(at, f"Name {names[0]} is ambiguous inside {self.alias}")
            return Found(found[0], names[1:])
        if self.value is not None:
            return Found(self.value, names)
        if names:
            raise source.invalid(at, f"Name {names[0]} not found inside {self.alias}")
        return Found(Record(self.shown()), ())


class Correlation:
    """A subquery's way to the names around it. Each value that it takes becomes a parameter."""

    def __init__(
        self,
        scope: "Scope",
        new_variable: Callable[[str, Type], Variable],
        field_of: Callable[[Expression, int], Expression],
    ) -> None:
        self.scope = scope
        self.parameters: list[algebra.Parameter] = []
        self.arguments: list[Expression] = []
        self._new_variable = new_variable
        self._field_of = field_of
        self._taken: dict[Variable | algebra.Parameter | int, algebra.Parameter] = {}

    def lookup(self, source: Source, path: syntax.Path) -> Found | None:
        if not (found := self.scope.lookup(source, path)):
            return None
        value, rest = found
        if isinstance(value, Record):
            return Found(Record([(name, self._take(each)) for name, each in value.fields]), rest)
        # It takes no more of a STRUCT than it names, since only that part may have been grouped.
        while rest:
            names = [name.lower() for name, _ in value.type.fields]
            if names.count(rest[0].lower()) != 1:
                break
            value, rest = self._field_of(value, names.index(rest[0].lower())), rest[1:]
        return Found(self._take(value), rest)

    def _take(self, value: Expression) -> algebra.Parameter:
        key = value if isinstance(value, Variable | algebra.Parameter) else id(value)
        if key not in self._taken:
            name = f"$outer{self._new_variable('', value.type).id}"
            self._taken[key] = algebra.Parameter(value.type, name)
            self.parameters.append(self._taken[key])
            self.arguments.append(value)
        return self._taken[key]


class Derived(NamedTuple):
    """A query, as a table."""

    relation: algebra.Project
    is_value: bool
    """Whether its rows are single values: those of SELECT AS STRUCT or AS VALUE."""


@dataclass(slots=True)
class NamedQuery:
    """A definition in a WITH clause. Each reference but the first resolves it anew."""

    definition: syntax.Definition
    surroundings: "Surroundings"
    unused: Derived | None
    height: int
    """How many levels of subselects it has."""


@dataclass(frozen=True, slots=True)
class Surroundings:
    """What a query inherits from those around it."""

    outer: Correlation | None = None
    named: Mapping[str, NamedQuery] = field(default_factory=dict)
    """By name in lower case."""
    for_update: bool = False
    in_view: bool = False
    """The definition of a view must qualify its columns, and cannot use `*`."""


@dataclass(frozen=True, slots=True)
class Scope:
    clause: str
    ranges: Sequence[Range] = ()
    aliases: Mapping[str, list[Expression]] = field(default_factory=dict)
    """The SELECT list's, in lower case. They hide ranges, which hide columns."""
    aggregates: list[tuple[Variable, algebra.AggregateCall]] | None = None
    """Where the query collects its aggregate calls, if this clause may have any."""
    surroundings: Surroundings = field(default_factory=Surroundings)

    def find_range(self, alias: str) -> Range | None:
        return next((each for each in self.ranges if each.alias.lower() == alias.lower()), None)

    def can_follow(self, name: str) -> bool:
        """Whether `name` is in scope and has parts, so that `name.part` is no schema's table."""
        if self.find_range(name):
            return True
        values = self.aliases.get(name.lower()) or [
            column for each in self.ranges for column in each.find_bare(name)
        ]
        if values:
            return values[0].type.kind in (Kind.STRUCT, Kind.PROTO)
        outer = self.surroundings.outer
        return outer is not None and outer.scope.can_follow(name)

    def lookup(self, source: Source, path: syntax.Path) -> Found | None:
        """None if the path's first name means nothing here, or in any query around this one."""
        name, *rest = path.names
        if meanings := self.aliases.get(name.lower()):
            if any(each != meanings[0] for each in meanings[1:]):
                raise source.invalid(path.at, f"Column name {name} is ambiguous")
            return Found(meanings[0], rest)
        if range_ := self.find_range(name):
            return range_.follow(source, path.at, rest)
        columns = [(each, column) for each in self.ranges for column in each.find_bare(name)]
        if not columns:
            outer = self.surroundings.outer
            return outer.lookup(source, path) if outer else None
        if len(columns) > 1:
            raise source.invalid(path.at, f"Column name {name} is ambiguous")
        if columns[0][0].needs_alias:
            raise source.invalid(
                path.at,
                f"Alias {name} cannot be used without a qualifier in strict name resolution mode",
            )
        return Found(columns[0][1], rest)

    def inside_aggregate(self, source: Source, at: int, name: str) -> "Scope":
        """The scope of an aggregate's arguments and modifiers, if one may be called here."""
        if self.aggregates is None:
            raise source.invalid(at, f"Aggregate function {name} not allowed in {self.clause}")
        return replace(self, clause="another aggregate", aggregates=None)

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
        limits.AGGREGATES.check(len(self.aggregates), source, at)
        return result
