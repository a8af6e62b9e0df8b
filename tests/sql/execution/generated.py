"""Random queries over the music tables, in the SQL that SQLite also speaks."""

from tests.sql.execution.music import COLUMNS

_TEXT = ("Name", "Title")
_HINTS = (
    "@{JOIN_METHOD=HASH_JOIN}",
    "@{JOIN_METHOD=HASH_JOIN, HASH_JOIN_BUILD_SIDE=BUILD_LEFT}",
    "@{JOIN_METHOD=APPLY_JOIN}",
    "@{FORCE_JOIN_ORDER=TRUE}",
)


class Queries:
    """Columns are lists of names. Those that end in one of `_TEXT` are strings."""

    def __init__(self, random):
        self._random = random
        self._pick = random.choice
        self._aliases = 0

    def query(self):
        """The text, and whether it orders its rows completely."""
        if self._chance(0.12):
            operator = self._pick(["UNION ALL", "UNION", "INTERSECT", "EXCEPT"])
            operator += "" if "ALL" in operator else " /*DISTINCT*/"
            both = f"{self._select(1, [])} {operator} {self._select(1, [])}"
            return f"SELECT * FROM ({both}) u WHERE {self._test(['u.X', 'u.Y'], [], 0)}", False
        text = self._select(2, [])
        return (text + self._order(), True) if self._chance(0.4) else (text, False)

    def _chance(self, share):
        return self._random.random() < share

    def _order(self):
        keys = [key + self._pick(["", "", " DESC"]) for key in self._pick(["XY", "YX"])]
        return f" ORDER BY {', '.join(keys)}" + self._pick(["", " LIMIT 3", " LIMIT 4 OFFSET 2"])

    def _select(self, depth, outer):
        """It gives two numbers, X and Y."""
        source, columns = self._source(depth)
        rest = f"FROM {source}{self._where(columns, outer, depth)}"
        one, other = self._number(columns), self._number(columns)
        if self._chance(0.2):
            return f"SELECT {one} AS X, {self._aggregate(other)} AS Y {rest} GROUP BY {one}"
        if depth and self._chance(0.25):
            other = self._scalar(columns, depth - 1)
        return f"SELECT {self._pick(['', '', 'DISTINCT '])}{one} AS X, {other} AS Y {rest}"

    def _aggregate(self, column):
        forms = ["COUNT(*)", "COUNT({})", "SUM({})", "MIN({})", "MAX({})", "COUNT(DISTINCT {})"]
        return self._pick(forms).format(column)

    def _source(self, depth):
        text, columns = self._table(depth)
        for _ in range(self._pick([0, 1, 1, 2] if depth else [0, 0, 0, 1])):
            right, more = self._table(depth)
            on = f"{self._number(columns)} {self._pick('=====<')} {self._number(more)}"
            if self._chance(0.25):
                on += f" AND {self._number(columns)} = {self._number(more)}"
            columns = columns + more
            if self._chance(0.4):
                on += f" AND {self._test(columns, [], depth and self._pick([0, 0, 1]))}"
            kind = self._pick(["", "", "", "LEFT", "LEFT", "RIGHT", "FULL"])
            hint = f"/*{self._pick(_HINTS)}*/" if self._chance(0.2) else ""
            text = f"{text} {kind} JOIN{hint} {right} ON {on}"
        return text, columns

    def _table(self, depth):
        self._aliases += 1
        alias = f"t{self._aliases}"
        if depth and self._chance(0.15):
            inner = self._select(depth - 1, []) + (self._order() if self._chance(0.4) else "")
            return f"({inner}) {alias}", [f"{alias}.X", f"{alias}.Y"]
        name = self._pick(list(COLUMNS))
        return f"{name} {alias}", [f"{alias}.{each}" for each in COLUMNS[name]]

    def _number(self, columns):
        numbers = [each for each in columns if not each.endswith(_TEXT)]
        return self._pick(numbers[:1] + numbers)

    def _where(self, columns, outer, depth):
        tests = [self._test(columns, outer, depth) for _ in range(self._pick([0, 1, 1, 2]))]
        for _ in range(self._pick([0, 1, 1, 1, 2]) if outer else 0):
            tests.append(f"{self._number(columns)} = {self._number(outer)}")
        self._random.shuffle(tests)
        return f" WHERE {' AND '.join(tests)}" if tests else ""

    def _test(self, columns, outer, depth):
        if self._chance(0.15):
            both = (self._test(columns, outer, depth) for _ in range(2))
            return f"({self._pick([' OR ', ' OR ', ' AND NOT ']).join(both)})"
        if depth and self._chance(0.35):
            return self._test_of_subquery(columns + outer, depth - 1)
        column = self._pick(columns)
        values = ["''", "'a'", "'ab'", "'b'"] if column.endswith(_TEXT) else list("0123459")
        if not column.endswith(_TEXT):
            values += [self._number(outer or columns), f"{self._number(outer or columns)} + 1"]
        one, other = self._pick(values), self._pick(values)
        operator = self._pick(["=", "=", "<", "<=", ">", ">=", "!="])
        forms = [f"{operator} {one}"] * 4 + [f"IN ({one}, {other})", f"BETWEEN {one} AND {other}"]
        return f"{column} {self._pick([*forms, 'IS NULL', 'IS NOT NULL'])}"

    def _test_of_subquery(self, outer, depth):
        source, columns = self._source(depth)
        where = self._where(columns, self._pick([outer, outer, []]), depth)
        subquery, negation = f"(SELECT {self._number(columns)} FROM {source}{where})", ["", "NOT "]
        return self._pick(
            [
                f"{self._pick(negation)}EXISTS {subquery}",
                f"{self._number(outer)} {self._pick(negation)}IN {subquery}",
                f"{self._number(outer)} <= {self._scalar(outer, depth)}",
            ]
        )

    def _scalar(self, outer, depth):
        source, columns = self._source(depth)
        rest, value = f"FROM {source}{self._where(columns, outer, depth)}", self._number(columns)
        if self._chance(0.3):
            return f"(SELECT {value} {rest} ORDER BY {value}{self._pick(['', ' DESC'])} LIMIT 1)"
        return f"(SELECT {self._aggregate(value)} {rest})"


def for_spanner(text):
    """What SQLite must not see is in comments."""
    return text.replace("/*", "").replace("*/", "")
