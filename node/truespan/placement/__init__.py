"""Which servers hold which groups, which groups hold which keys, and how both change.

The `roster` is the plan for replicas. It is changed only by a commit in the root group, and every
server keeps the newest copy that it has heard of, so routing works while the root group is down.
`peers` spreads it, along with addresses and liveness. The `planner` revises it for the universe and
each `zonemaster` for its zone, both as pure functions that the `keeper` runs. Each server's
`steward` then moves the groups that it leads toward the roster, one safe step at a time.

A `database`'s `location` map is the plan for keys. The `driver` on the root group's leader asks the
pure `balancer` for the next move, and `movedir` makes it. Splitting, merging and pinning rows to
zones are all that one mechanism.

The `proxy` finds a group's leader, or a replica nearby.
"""
