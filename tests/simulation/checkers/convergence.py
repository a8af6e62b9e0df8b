"""Once the faults and the clients have stopped, nothing is left half done."""


def loose_end(nodes):
    """Names one, or returns None."""
    roster = max((node.roster for node in nodes), key=lambda copy: copy.version)
    by_id = {node.rpc.me: node for node in nodes}
    if roster.current is None:
        return "no universe has been founded"
    staying = set(by_id)
    if not staying <= set(roster.servers):
        return "the roster does not list the servers"
    for node in nodes:
        if node.roster.version != roster.version or node.not_ready():
            return f"{node.rpc.me} is not ready, or has an old roster"
        if set(node.tablets.replicas) != set(roster.groups_of(node.rpc.me)):
            return f"{node.rpc.me} does not hold just the replicas that it should"
    progress = next(filter(None, (node.driver.progress() for node in nodes)), None)
    if progress is None or progress.roster_version != roster.version:
        return "the placement driver has not seen the roster"
    if progress.moving or progress.misplaced_ranges or progress.requests_pending:
        return f"rows are still moving: {progress}"
    for group in roster.groups.values():
        if any(member.server not in by_id for member in group.replicas):
            return f"group {group.id} has a replica on a server that is down"
        replicas = [by_id[m.server].tablets.replicas.get(group.id) for m in group.replicas]
        managers = [replica.manager for replica in replicas if replica and replica.manager]
        if None in replicas or len(managers) != 1:
            return f"group {group.id} lacks a replica or a leader"
        if managers[0].tenure.leader is not _leader_at(by_id.get(group.leader), group.id):
            return f"group {group.id} is not led by the planned server"
        if managers[0].holds.by_key:
            return f"group {group.id} still holds locks"
        states = [replica.store.state for replica in replicas]
        if len({state.applied for state in states}) > 1:
            return f"a replica of group {group.id} is behind"
        if any(charter.arriving for state in states for charter in state.charters.values()):
            return f"group {group.id} still expects a move"
        if any(state.prepared or state.decisions for state in states):
            return f"group {group.id} has a two-phase commit unfinished"
        if set(states[0].membership.members) != set(group.replicas):
            return f"group {group.id} does not have its planned members"
    return None


def _leader_at(node, group):
    """The plan may still name a server that its zonemaster has replaced."""
    replica = node and node.tablets.replicas.get(group)
    return replica and replica.paxos.leader
