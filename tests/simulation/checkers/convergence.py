"""Once the faults and the clients have stopped, nothing is left half done."""


def loose_end(nodes):
    """Names one, or returns None."""
    roster = max((node.roster for node in nodes), key=lambda copy: copy.version)
    by_id = {node.rpc.me: node for node in nodes}
    if roster.current is None or set(by_id) != {server.id for server in roster.current.servers}:
        return "the roster does not list the servers"
    for node in nodes:
        if node.roster.version != roster.version or node.not_ready():
            return f"{node.rpc.me} is not ready, or has an old roster"
    for group in roster.groups.values():
        replicas = [by_id[m.server].tablets.replicas.get(group.id) for m in group.replicas]
        managers = [replica.manager for replica in replicas if replica and replica.manager]
        if None in replicas or len(managers) != 1:
            return f"group {group.id} lacks a replica or a leader"
        if managers[0].holds.by_key:
            return f"group {group.id} still holds locks"
        states = [replica.store.state for replica in replicas]
        if len({state.applied for state in states}) > 1:
            return f"a replica of group {group.id} is behind"
        if states[0].prepared or states[0].decisions:
            return f"group {group.id} has a two-phase commit unfinished"
        if set(states[0].membership.members) != set(group.replicas):
            return f"group {group.id} does not have its planned members"
    return None
