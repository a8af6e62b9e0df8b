"""GoogleSQL, in four stages, each of which knows only the output of the one before.

    parse      text to a syntax tree
    resolve    names and types checked, giving a tree of relational operators (`algebra`)
    plan       that tree rewritten to read fewer keys and columns, and to sort less
    execute    the plan compiled to closures, which stream pages of rows

`engine` runs the stages and caches the result. `ddl` applies and prints schema statements.
`functions` holds what the operators, functions and casts compute.

Left out so far: joins, subqueries, set operations, indexes, STRUCT, INTERVAL and most functions.
Each stage refuses by name what is valid in Spanner and missing here.
"""
