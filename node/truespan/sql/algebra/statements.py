"""Whole statements."""

from typing import NamedTuple

from truespan.sql.algebra.modify import Modify
from truespan.sql.algebra.relations import Hints, Relation

Statement = Relation | Modify
"""A query is a `Project`, whose variables have the names of the result's columns."""


class Resolved(NamedTuple):
    body: Statement
    hints: Hints
