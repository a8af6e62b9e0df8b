"""What a table's name stands for: a WITH query, a table, a view or part of INFORMATION_SCHEMA."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from truespan.errors import InvalidArgument
from truespan.schema.model import Schema, Table, View
from truespan.schema.types import Kind
from truespan.sql import algebra, information_schema, limits
from truespan.sql.algebra import Relation, Variable
from truespan.sql.parse import syntax
from truespan.sql.parse.source import Source
from truespan.sql.parse.statements import parse_query
from truespan.sql.resolve.expressions import ExpressionResolver
from truespan.sql.resolve.scope import Derived, NamedQuery, Range, Surroundings

ResolveQuery = Callable[[syntax.Query, Surroundings], Derived]


class Tables:
    def __init__(
        self,
        schema: Schema,
        expressions: ExpressionResolver,
        resolve_query: ResolveQuery,
    ) -> None:
        self.uses: dict[str, None] = {}
        """The tables and views that the statement's own text names, in order."""
        self._schema = schema
        self._expressions = expressions
        self._resolve_query = resolve_query
        self._views: dict[str, syntax.Query] = {}
        self._statement = expressions.source
        self._expanded_characters = 0
        self._depth = self._deepest = 0

    def derived(self, query: syntax.Query, surroundings: Surroundings) -> Derived:
        with self.subselect(query.at):
            return self._resolve_query(query, surroundings)

    @contextmanager
    def subselect(self, at: int) -> Iterator[None]:
        """The parser has counted the levels of one text. This counts through names too."""
        self._depth += 1
        self._reach(self._depth, at)
        yield
        self._depth -= 1

    def _reach(self, depth: int, at: int) -> None:
        limits.NESTED_SUBSELECTS.check(depth, self._expressions.source, at)
        self._deepest = max(self._deepest, depth)

    def define(self, query: syntax.Query, surroundings: Surroundings) -> Surroundings:
        """Adds those of a WITH clause. They see neither outer columns nor an outer FOR UPDATE."""
        seen = set()
        for definition in query.definitions:
            name = definition.name
            if (key := name.text.lower()) in seen:
                raise self._invalid(name.at, f"Duplicate alias {name.text} for WITH subquery")
            seen.add(key)
            inner = replace(surroundings, outer=None, for_update=False)
            deepest, self._deepest = self._deepest, self._depth
            derived = self.derived(definition.query, inner)
            named = NamedQuery(definition, inner, derived, self._deepest - self._depth)
            self._deepest = deepest
            surroundings = replace(surroundings, named={**surroundings.named, key: named})
        return surroundings

    def named(
        self, reference: syntax.TableReference, surroundings: Surroundings
    ) -> tuple[Relation, Range]:
        name = reference.name
        if named := surroundings.named.get(name.text.lower()):
            self._forbid_index(reference)
            derived = self._expand_named(named, name.at)
            return derived.relation, self.range_of(derived, _alias(reference))
        relation: Relation
        if view := self._schema.find_view(name.text):
            self._forbid_index(reference)
            relation = self._expand_view(view, name.at, surroundings.for_update)
            range_ = Range(_alias(reference), algebra.variables_of(relation))
        elif table := information_schema.find_table(name.text):
            self._forbid_index(reference)
            if surroundings.in_view:
                raise self._invalid(name.at, "A view cannot read INFORMATION_SCHEMA")
            rows = partial(information_schema.rows, self._schema, table)
            relation = algebra.VirtualScan(table.name, self._variables(table), rows)
            range_ = Range(_alias(reference), relation.variables)
        else:
            relation, range_ = self.scan(reference, surroundings.for_update)
        return relation, replace(range_, needs_alias=surroundings.in_view)

    def range_of(self, derived: Derived, alias: str) -> Range:
        variables = algebra.variables_of(derived.relation)
        return (
            self.value_range(variables[0], alias) if derived.is_value else Range(alias, variables)
        )

    def value_range(self, value: Variable, alias: str) -> Range:
        """The fields of a STRUCT are its columns. Any other value is a column itself."""
        if value.type.kind is not Kind.STRUCT:
            return Range(alias, (), [(alias, value)], value)
        return Range(alias, (), fields_of(self._expressions, value), value)

    def scan(
        self, reference: syntax.TableReference, for_update: bool
    ) -> tuple[algebra.Scan, Range]:
        name = reference.name
        if not (table := self._schema.find_table(name.text)):
            if name.text.upper().startswith("SPANNER_SYS."):
                raise self._expressions.source.unsupported(name.at, "SPANNER_SYS")
            raise self._invalid(name.at, f"Table not found: {name.text}")
        self._use(table.name)
        variables = self._variables(table)
        columns = tuple(zip(variables, table.columns, strict=True))
        hints = {each.name: self._hint_value(each, table) for each in reference.hints}
        hidden = frozenset(each.name.lower() for each in table.columns if each.hidden)
        scan = algebra.Scan(table, columns, hints=hints, for_update=for_update)
        return scan, Range(_alias(reference), variables, hidden=hidden)

    def _variables(self, table: Table) -> tuple[Variable, ...]:
        return tuple(self._expressions.variable(each.name, each.type) for each in table.columns)

    def _hint_value(self, hint: syntax.Hint, table: Table) -> str | int | bool:
        if hint.name != "FORCE_INDEX":
            return hint.value
        if (name := str(hint.value)).upper() == algebra.BASE_TABLE:
            return algebra.BASE_TABLE
        in_tables_schema = f"{table.name.rpartition('.')[0]}.{name}"
        index = self._schema.find_index(in_tables_schema) or self._schema.find_index(name)
        if not index or index.table_id != table.id:
            raise self._invalid(
                hint.at, f"The table {table.name} does not have a secondary index called {name}"
            )
        return index.name

    def _forbid_index(self, reference: syntax.TableReference) -> None:
        for hint in reference.hints:
            if hint.name == "FORCE_INDEX":
                raise self._invalid(
                    hint.at, f"FORCE_INDEX needs a table, which {reference.name.text} is not"
                )

    def _expand_named(self, named: NamedQuery, at: int) -> Derived:
        self._reach(self._depth + named.height, at)
        derived, named.unused = named.unused, None
        if derived:
            return derived
        self._charge(named.definition.length, at)
        return self.derived(named.definition.query, named.surroundings)

    def _expand_view(self, view: View, at: int, for_update: bool) -> Relation:
        self._use(view.name)
        self._charge(len(view.text), at)
        source = Source(view.text)
        if view.name not in self._views:
            self._views[view.name] = parse_query(source)
        outer_source, self._expressions.source = self._expressions.source, source
        inside = Surroundings(for_update=for_update, in_view=True)
        relation = self.derived(self._views[view.name], inside).relation
        self._expressions.source = outer_source
        return relation

    def _charge(self, characters: int, at: int) -> None:
        self._expanded_characters += characters
        limits.EXPANDED_CHARACTERS.check(self._expanded_characters, self._expressions.source, at)

    def _use(self, name: str) -> None:
        if self._expressions.source is self._statement:
            self.uses[name] = None

    def _invalid(self, at: int, message: str) -> InvalidArgument:
        return self._expressions.source.invalid(at, message)


def fields_of(
    expressions: ExpressionResolver, struct: algebra.Expression
) -> list[tuple[str, algebra.Expression]]:
    fields = enumerate(struct.type.fields)
    return [(name, expressions.field(struct, position)) for position, (name, _) in fields]


def _alias(reference: syntax.TableReference) -> str:
    return reference.alias or reference.name.text.rpartition(".")[2]
