"""Which servers there are, which groups they hold, and how to reach a group's leader.

The `roster` is the plan: the universe's servers, and each group's replicas. It is changed only by a
commit in the root group, and every server keeps the newest copy that it has heard of, so routing
works while the root group is down. `peers` spreads it, along with addresses and liveness.

The `keeper` on the root group's leader asks the pure `planner` for the next roster, and the keeper
on each group's leader moves its Paxos membership toward it, one step at a time.

`location` maps a database's keys to groups, and the `proxy` finds a group's leader.
"""
