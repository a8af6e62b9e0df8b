"""Resolved statements: typed expressions under relational operators.

A column is known by a `Variable` that is unique in its statement, not by a name or a position, so
the planner can move and drop operators without renumbering anything.
"""

# ruff: noqa: F403
from truespan.sql.algebra.keys import *
from truespan.sql.algebra.modify import *
from truespan.sql.algebra.relations import *
from truespan.sql.algebra.scalars import *
from truespan.sql.algebra.statements import *
