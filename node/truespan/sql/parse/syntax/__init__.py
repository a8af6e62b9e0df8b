"""Syntax trees. `at` is the offset in the text that an error about the node points to."""

# ruff: noqa: F403
from truespan.sql.parse.syntax.ddl import *
from truespan.sql.parse.syntax.dml import *
from truespan.sql.parse.syntax.queries import *
from truespan.sql.parse.syntax.scalars import *
