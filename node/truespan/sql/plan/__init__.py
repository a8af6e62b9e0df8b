"""From the algebra to operators.

`pushdown` moves each filter as near to its scan as it can go. The `planner` then works down the
tree, telling each operator what is wanted of it: which columns, in what order, and for which keys.
`access` chooses between a table and its indexes, `join_order` and `joins` plan joins, and
`decorrelation` finds the subqueries that are joins.

A plan depends on the schema and the text alone, so one plan serves every run, and every gateway
makes the same one. There are no statistics: `estimates` go by how much of a key a condition fixes.
"""
