"""GoogleSQL, in four stages, each of which knows only the output of the one before.

    parse      text to a syntax tree
    resolve    names and types checked, giving a tree of relational operators (`algebra`)
    plan       that tree rewritten, with a way chosen to read each table and to make each join
    execute    the plan's operators, which stream pages of rows

`engine` runs the stages and caches the resulting `statement`. `functions` holds what the operators,
functions and casts compute. `ddl` applies schema statements, `online` does that to a live database,
and `schema_text` and `information_schema` describe a schema.

Each stage refuses by name what is valid in Spanner and missing here.
"""

import sys

# Every stage recurses, and Spanner allows 75 nested functions inside 60 nested subselects.
sys.setrecursionlimit(max(sys.getrecursionlimit(), 4_000))
