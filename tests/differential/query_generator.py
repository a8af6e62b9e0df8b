"""Random queries whose rows are fully determined, whatever the plan.

A comment such as `/*join*/` or `/*Parents*/` marks each place where a hint may go.
"""

import itertools
import random
import re
from typing import NamedTuple

from tests.differential.query_expressions import SCALARS, Column, Expressions
from tests.differential.query_tables import COLUMNS, COMPLETE_INDEXES, INTS
from truespan.schema.types import INT64, STRING

_TABLES = (*["Parents", "Children", "Others"] * 9, "Nothing", "Totals", "Totals")
_JOINS = ("JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN", "RIGHT JOIN", "FULL JOIN", "CROSS JOIN")
_HINTS = {
    "join": [
        "JOIN_METHOD=APPLY_JOIN",
        "JOIN_METHOD=MERGE_JOIN",
        "JOIN_METHOD=HASH_JOIN",
        "JOIN_METHOD=HASH_JOIN, HASH_JOIN_BUILD_SIDE=BUILD_LEFT",
        "FORCE_JOIN_ORDER=TRUE",
    ],
    "group": ["GROUP_METHOD=HASH_GROUP", "GROUP_METHOD=STREAM_GROUP"],
    **{
        table: [f"FORCE_INDEX={index}" for index in (*indexes, *indexes, "_BASE_TABLE")]
        for table, indexes in COMPLETE_INDEXES.items()
    },
}


class Generated(NamedTuple):
    sql: str
    is_ordered: bool


class _Source(NamedTuple):
    sql: str
    columns: list[Column]


def generate(seed):
    return _Generator(random.Random(seed)).statement()


def with_hints(sql, seed):
    chance = random.Random(seed)

    def hint(mark):
        return f" @{{{chance.choice(_HINTS[mark[1]])}}} " if mark[1] in _HINTS else " "

    return re.sub(r"/\*(\w+)\*/", hint, sql)


def damaged(sql, seed):
    """With one name or phrase changed, which often makes it wrong."""
    chance = random.Random(seed)
    paths = re.findall(r"\bt\d+\.\w+", sql)
    pattern, replacements = chance.choice(
        [
            *[(r"\bt\d+\.\w+", [*paths, "c0"])] * 3,
            (r"\bt\d+\.(?=\w)", [""]),
            (r"\bt\d+\b", ["t0", "t1", "t2"]),
            (r"\bc\d\b", ["c0", "c1", "c2", "t1", "N"]),
            (r"SELECT ", ["SELECT 1, ", "SELECT DISTINCT ", "SELECT *, ", "SELECT COUNT(*), "]),
            (r"(LEFT |RIGHT |FULL |CROSS )?JOIN", [*_JOINS, ","]),
        ]
    )
    if not (places := list(re.finditer(pattern, sql))):
        return sql
    start, end = chance.choice(places).span()
    return sql[:start] + chance.choice(replacements) + sql[end:]


class _Generator:
    def __init__(self, chance):
        self._chance = chance
        self._expressions = Expressions(chance, self._subquery)
        self._aliases = (f"t{number}" for number in itertools.count())
        self._tables = dict(COLUMNS)
        self._parts_left = chance.choice([0, 1, 2, 3, 4, 5])

    def statement(self):
        definitions = []
        while self._often(0.15) and self._spend():
            name, types = f"w{len(definitions)}", self._types()
            definitions.append(f"{name} AS ({self._query(types, [])})")
            self._tables[name] = [(f"c{at}", type_) for at, type_ in enumerate(types)]
        prefix = f"WITH {', '.join(definitions)} " if definitions else ""
        if self._often(0.2):
            return Generated(prefix + self._outermost(), False)
        types, is_ordered = self._types(), self._often(0.4)
        body = self._body(types, [])
        return Generated(prefix + body + (self._order(types) if is_ordered else ""), is_ordered)

    def _often(self, probability):
        return self._chance.random() < probability

    def _spend(self):
        self._parts_left -= 1
        return self._parts_left >= 0

    def _types(self):
        return self._chance.choices(SCALARS, k=self._chance.randint(1, 3))

    def _subquery(self, types, outer):
        return self._query(types, outer) if self._spend() else None

    def _query(self, types, outer):
        return self._body(types, outer) + (self._order(types) if self._often(0.2) else "")

    def _order(self, types):
        """By every column, so that a LIMIT has no choice to make."""
        choice, places = self._chance.choice, self._chance.sample(range(len(types)), len(types))
        keys = [f"{choice([f'c{at}', at + 1])}{choice(['', '', ' DESC'])}" for at in places]
        limit = choice(["", "", " LIMIT 3", " LIMIT @int", " LIMIT 4 OFFSET 2"])
        return f" ORDER BY {', '.join(keys)}{limit}"

    def _body(self, types, outer):
        if not (self._often(0.15) and self._spend()):
            return self._select(types, outer)
        operator = self._chance.choice(["UNION", "INTERSECT", "EXCEPT"])
        operator += self._chance.choice([" ALL", " DISTINCT"])
        inputs = [self._select(types, outer), f"({self._query(types, outer)})"]
        if self._often(0.2):
            inputs.append(self._select(types, outer))
        return f" {operator} ".join(inputs)

    def _rows(self, outer):
        """FROM and WHERE."""
        source = self._from(outer)
        conditions = []
        if outer and self._often(0.7):
            conditions.append(self._expressions.equality(source.columns, outer))
        if self._often(0.3 if conditions else 0.45):
            visible = source.columns * 2 + outer
            conditions.append(self._expressions.predicate(visible))
        where = f" WHERE {' AND '.join(conditions)}" if conditions else ""
        return _Source(f"FROM {source.sql}{where}", source.columns)

    def _select(self, types, outer):
        rows, make = self._rows(outer), self._expressions
        distinct = "DISTINCT " if INTS not in types and self._often(0.15) else ""
        if self._often(0.25):
            items, grouping = self._grouped(types, rows.columns, outer)
        else:
            items, grouping = [make.of(each, rows.columns * 3 + outer) for each in types], ""
        listed = ", ".join(f"{item} AS c{at}" for at, item in enumerate(items))
        return f"SELECT {distinct}{listed} {rows.sql}{grouping}"

    def _grouped(self, types, columns, outer):
        make = self._expressions
        groupable = [each for each in columns if each.type != INTS]
        keys = self._chance.sample(groupable, min(len(groupable), self._chance.randint(0, 2)))
        items, by = [], [each.sql for each in keys]
        for at, type_ in enumerate(types):
            roll = self._chance.random()
            if keys and roll < 0.35:
                items.append(make.of(type_, keys + outer))
            elif type_ != INTS and roll < 0.45:
                items.append(f"COALESCE({make.of(type_, columns)}, {make.leaf(type_, columns)})")
                by.append(self._chance.choice([f"c{at}", str(at + 1)]))
            else:
                items.append(make.aggregate(type_, columns))
        clauses = f" GROUP/*group*/BY {', '.join(by)}" if by else ""
        if self._often(0.3):
            counted = Column(make.aggregate(INT64, columns), INT64)
            clauses += f" HAVING {make.predicate([*keys, counted], 0)}"
        return items, clauses

    def _outermost(self):
        """Forms that only the last step can have: any columns at all, or a chance of an error."""
        rows, make = self._rows([]), self._expressions
        number, inner = make.leaf(INT64, rows.columns), self._query([INT64, STRING], rows.columns)
        lone = f"(SELECT c0 FROM ({inner}))"
        column = self._chance.choice(rows.columns).sql
        alias, _, name = column.rpartition(".")
        forms = [
            "*",
            f"{make.of(INTS, rows.columns)}, {lone}",
            f"DIV(6, {number})",
            f"IF({make.predicate(rows.columns, 0)}, 0, {lone})",
            f"CASE WHEN {number} != 0 THEN (SELECT DIV(6, {number})) END",
            f"ARRAY(SELECT AS STRUCT * FROM ({inner}) ORDER BY c1, c0)",
            f"(SELECT AS STRUCT c1, c0 AS n FROM ({inner}) ORDER BY 1, n LIMIT 1).*",
            f"({number}, 'a') IN (SELECT AS STRUCT c0, c1 FROM ({inner}))",
        ]
        if alias:
            forms += [f"{alias}.*, [{alias}]", f"* EXCEPT ({name})"]
            forms += [f"{alias}.* REPLACE ({number} AS {name})"]
        if self._often(0.1):
            forms = [make.aggregate(INTS, rows.columns)]
        return f"SELECT {self._chance.choice(forms)} {rows.sql}"

    def _from(self, outer):
        source, is_single = self._item(outer), True
        while self._often(0.55) and self._spend():
            if self._often(0.2):
                source = self._array_join(source, outer)
            else:
                source = self._join(source, outer, is_single)
            is_single = False
        return source

    def _join(self, left, outer, may_use_names):
        kind, right = self._chance.choice(_JOINS), self._item(outer)
        if self._often(0.15) and self._spend():
            inner, may_use_names = self._join(right, outer, True), False
            right = _Source(f"({inner.sql})", inner.columns)
        columns = left.columns + right.columns
        sql = f"{left.sql} {kind}/*join*/{right.sql}"
        if kind == "CROSS JOIN":
            return _Source(sql, columns)
        named = [
            {(each.sql.partition(".")[2], each.type) for each in side.columns}
            for side in (left, right)
        ]
        shared = sorted(name for name, type_ in named[0] & named[1] if name and type_ != INTS)
        if may_use_names and shared and self._often(0.3):
            names = self._chance.sample(shared, self._chance.randint(1, min(2, len(shared))))
            return _Source(f"{sql} USING ({', '.join(names)})", columns)
        conditions = [
            self._expressions.equality(left.columns, right.columns)
            for _ in range(self._chance.choice([0, 1, 1, 1, 1, 2]))
        ]
        if not conditions or self._often(0.3):
            conditions.append(self._expressions.predicate(columns * 2 + outer, 1))
        return _Source(f"{sql} ON {' AND '.join(conditions)}", columns)

    def _array_join(self, left, outer):
        right = self._array(left.columns + outer)
        columns = left.columns + right.columns
        kind = self._chance.choice(["CROSS JOIN", "JOIN", "LEFT JOIN", "LEFT JOIN"])
        has_condition = kind != "CROSS JOIN" and self._often(0.6)
        on = f" ON {self._expressions.predicate(columns, 1)}" if has_condition else ""
        return _Source(f"{left.sql} {kind} {right.sql}{on}", columns)

    def _array(self, visible):
        alias, make = next(self._aliases), self._expressions
        array = make.of(INTS, visible, 1)
        sql = (
            array if re.fullmatch(r"t\d+\.Tags", array) and self._often(0.5) else f"UNNEST({array})"
        )
        columns = [Column(alias, INT64)]
        if self._often(0.2):
            pair = f"STRUCT({make.leaf(INT64, visible)} AS N, {make.leaf(STRING, visible)} AS S)"
            sql = f"UNNEST([{pair}, NULL, (1, 'a')])"
            columns = [Column(f"{alias}.N", INT64), Column(f"{alias}.S", STRING)]
        if self._often(0.6):
            return _Source(f"{sql} AS {alias}", columns)
        offset = Column(f"{alias}_at", INT64)
        return _Source(f"{sql} AS {alias} WITH OFFSET AS {offset.sql}", [*columns, offset])

    def _item(self, outer):
        if self._often(0.1):
            return self._array(outer)
        alias = next(self._aliases)
        if self._often(0.2) and self._spend():
            types = self._types()
            sql = f"({self._query(types, outer)})"
            if self._often(0.2):
                sql = f"(SELECT AS STRUCT * FROM {sql})"
            columns = [Column(f"{alias}.c{at}", type_) for at, type_ in enumerate(types)]
            return _Source(f"{sql} AS {alias}", columns)
        defined = [name for name in self._tables if name not in COLUMNS]
        table = self._chance.choice([*_TABLES, *defined * 25])
        columns = [Column(f"{alias}.{name}", type_) for name, type_ in self._tables[table]]
        samples = [" TABLESAMPLE BERNOULLI (100 PERCENT)", " TABLESAMPLE RESERVOIR (999 ROWS)"]
        sample = self._chance.choice(samples) if table in COLUMNS and self._often(0.03) else ""
        return _Source(f"{table}/*{table}*/{alias}{sample}", columns)
