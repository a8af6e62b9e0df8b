"""Random expressions for generated queries. None can fail, or depends on the order of rows."""

import math
from typing import NamedTuple

from tests.differential.query_tables import INTS, PARAMETERS, VALUES
from truespan.schema.types import BOOL, FLOAT64, INT64, STRING, Type

SCALARS = (INT64, INT64, INT64, STRING, STRING, FLOAT64, BOOL)


class Column(NamedTuple):
    sql: str
    type: Type


def literal(value, type_):
    if value is None:
        return f"CAST(NULL AS {type_})"
    if type_ == INTS:
        return f"ARRAY<INT64>[{', '.join(literal(each, INT64) for each in value)}]"
    if type_ == FLOAT64 and math.isnan(value):
        return "CAST('nan' AS FLOAT64)"
    return repr(value)


class Expressions:
    """`query(types, outer)` makes a subquery, whose columns are `c0`, `c1` and so on. It gives
    None once the statement is large enough."""

    def __init__(self, chance, query):
        self._chance = chance
        self._query = query

    def of(self, type_, columns, depth=2):
        roll = self._chance.random()
        if type_ == BOOL and depth and roll < 0.8:
            return f"({self.predicate(columns, depth)})"
        if not depth or roll < 0.6:
            return self.leaf(type_, columns)
        if roll < 0.72 and (subquery := self._subquery(type_, columns)):
            return subquery
        one, other = (self.of(type_, columns, depth - 1) for _ in range(2))
        forms = [f"COALESCE({one}, {other})", "IF"]
        forms += {
            INT64: [f"({one} + {other})", f"MOD({one}, 2)", "LENGTH"],
            STRING: [f"({one} || {other})"],
            FLOAT64: [f"({one} + {other})"],
        }.get(type_, [])
        match self._chance.choice(forms):
            case "IF":
                return f"IF({self.predicate(columns, depth - 1)}, {one}, {other})"
            case "LENGTH":
                return f"ARRAY_LENGTH({self.of(INTS, columns, depth - 1)})"
            case form:
                return form

    def leaf(self, type_, columns):
        fitting = [each.sql for each in columns if each.type == type_]
        if fitting and self._chance.random() < 0.85:
            return self._chance.choice(fitting)
        return self.fixed(type_)

    def fixed(self, type_):
        given = [f"@{name}" for name, (each, _) in PARAMETERS.items() if each == type_]
        if given and self._chance.random() < 0.25:
            return self._chance.choice(given)
        null, *others = VALUES[type_]
        return literal(self._chance.choice([null, *others * 3]), type_)

    def predicate(self, columns, depth=2):
        choice, roll = self._chance.choice, self._chance.random()
        if depth and roll < 0.3:
            one, other = (self.predicate(columns, depth - 1) for _ in range(2))
            return choice([f"{one} AND {other}", f"({one} OR {other})", f"NOT ({one})"])
        type_ = choice([each.type for each in columns if each.type != INTS] or SCALARS)
        tested, no = self.leaf(type_, columns), choice(["", "", "NOT "])
        if depth and roll < 0.5 and (query := self._query([type_], columns)):
            if roll < 0.4:
                return f"{no}EXISTS/*join*/({query})"
            return f"{tested} {no}IN/*join*/({query})"
        compared = choice(["=", "=", "<", "<=", ">", ">=", "!="])
        if roll < 0.6:
            is_number = type_ in (INT64, FLOAT64)
            other_type = choice([type_, type_, INT64, FLOAT64]) if is_number else type_
            return f"{tested} {compared} {self.of(other_type, columns, max(depth - 1, 0))}"
        one, other = self.fixed(type_), self.fixed(type_)
        forms = [
            *[f"{tested} {compared} {one}"] * 4,
            f"{tested} IS {no}NULL",
            f"{tested} IS {no}DISTINCT FROM {self.leaf(type_, columns)}",
            f"{tested} {no}BETWEEN {one} AND {other}",
            f"{tested} {no}IN ({one}, {other})",
        ]
        forms += {
            INT64: [f"{tested} {no}IN UNNEST({self.leaf(INTS, columns)})"],
            STRING: [f"{tested} {no}LIKE 'a%'", f"STARTS_WITH({tested}, {one})"],
        }.get(type_, [])
        return choice(forms)

    def equality(self, left, right):
        """What a join or a correlated subquery usually has."""
        pairs = [(a, b) for a in left for b in right if a.type == b.type != INTS]
        namesakes = [(a, b) for a, b in pairs if a.sql[-2:] == b.sql[-2:]]
        if not pairs:
            return "TRUE"
        one, other = self._chance.choice(self._chance.choice([namesakes or pairs, pairs]))
        return f"{one.sql} = {other.sql}"

    def aggregate(self, type_, columns):
        choice = self._chance.choice
        value, distinct = self.of(type_, columns, 1), choice(["", "", "DISTINCT "])
        extreme = f" HAVING {choice(['MAX', 'MIN'])} {self.leaf(INT64, columns)}"
        argument = choice([distinct + value] * 3 + [value + extreme])
        if type_ == INTS:
            element = self._column(INT64, columns)
            nulls = choice(["", " IGNORE NULLS", " RESPECT NULLS"])
            order = f"ORDER BY {element} {choice(['ASC', 'DESC'])}{choice(['', ' LIMIT 2'])}"
            return f"ARRAY_AGG({distinct}{element}{nulls} {order})" if element else "[COUNT(*)]"
        text = self._column(STRING, columns)
        forms = {
            INT64: [
                *["COUNT(*)", f"SUM({argument})"] * 2,
                f"COUNT({distinct}{self.leaf(choice(SCALARS), columns)})",
                f"COUNTIF({self.predicate(columns, 0)})",
            ],
            FLOAT64: [f"SUM({argument})"],
            STRING: [f"STRING_AGG({distinct}{text}, '-' ORDER BY {text})"] if text else [],
            BOOL: [f"LOGICAL_AND({argument})", f"LOGICAL_OR({argument})"],
        }
        return choice([*forms[type_], f"MIN({argument})", f"MAX({argument})"])

    def _column(self, type_, columns):
        return self._chance.choice([each.sql for each in columns if each.type == type_] or [None])

    def _subquery(self, type_, columns):
        if not (query := self._query([type_.scalar], columns)):
            return None
        order = f"ORDER BY 1 {self._chance.choice(['ASC', 'DESC'])}"
        if type_ == INTS:
            return f"ARRAY(({query}) {order})"
        return self._chance.choice(
            [f"(({query}) {order} LIMIT 1)", f"(SELECT MAX(c0) FROM ({query}))"]
        )
