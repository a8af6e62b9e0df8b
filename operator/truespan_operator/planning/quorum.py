"""Which servers the universe can do without, just now. Pure."""

from collections.abc import Collection, Iterator

from truespan_operator.database import Group, Replica
from truespan_operator.observe import Observed

# Replicas answer at slightly different moments, so under load they never agree exactly.
MAX_LAG_ENTRIES = 250
_VOTING = ("read-write", "witness")


def can_spare(observed: Observed, servers: Collection[str]) -> bool:
    """Whether each group that they vote in would keep a majority, and someone to lead it."""
    if observed.report is None or not observed.report.groups:
        return False
    staying = observed.serving() - set(servers)
    for group in observed.report.groups:
        voters = [replica for replica in group.replicas if replica.type in _VOTING]
        left = [r for r in voters if r.server in staying and _is_caught_up(r, group)]
        survives = 2 * len(left) > len(voters) and any(r.type == "read-write" for r in left)
        if not survives and any(voter.server in servers for voter in voters):
            return False
    return True


def lagging(observed: Observed) -> Iterator[str]:
    """The servers that are up and have yet to catch up."""
    serving = observed.serving()
    for group in observed.report.groups if observed.report else []:
        for replica in group.replicas:
            if replica.server in serving and not _is_caught_up(replica, group):
                yield replica.server


def is_out_of_room(observed: Observed) -> bool:
    """Whether some group refuses writes, for want of a majority with room on its disks."""
    if observed.report is None:
        return False
    full = {server.name for server in observed.report.servers if server.disk_full}
    voters = ([r.server for r in g.replicas if r.type in _VOTING] for g in observed.report.groups)
    return any(names and 2 * len(set(names) - full) <= len(set(names)) for names in voters)


def _is_caught_up(replica: Replica, group: Group) -> bool:
    newest = max(each.applied or 0 for each in group.replicas)
    return replica.applied is not None and newest - replica.applied <= MAX_LAG_ENTRIES
