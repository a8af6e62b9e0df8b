"""How large a query may be. Each limit comes with the words that its refusal uses."""

from typing import NamedTuple

from truespan.sql.parse.source import Source


class Limit(NamedTuple):
    most: int
    what: str

    def check(self, count: int, source: Source, at: int) -> None:
        if count > self.most:
            raise source.invalid(
                at, f"Number of {self.what} exceeds the maximum allowed limit of {self.most}"
            )


JOINS = Limit(20, "joins")
NESTED_SUBSELECTS = Limit(60, "nested subselects")
NESTED_SUBQUERIES = Limit(25, "nested subquery expressions")
SET_OPERATION_INPUTS = Limit(200, "unions")
GROUPED_COLUMNS = Limit(1_000, "columns in GROUP BY or DISTINCT")
AGGREGATES = Limit(1_000, "aggregate functions in a SELECT")

# Spanner has none of these. They bound the work and the depth of what a short text can ask for.
ARRAY_JOINS = Limit(100, "joins with arrays")
DEFINITIONS = Limit(1_000, "queries in a WITH clause")
COLUMNS = Limit(10_000, "columns in a SELECT list")
EXPANDED_CHARACTERS = Limit(250_000, "characters in expanded views and repeated WITH queries")
