"""Whether a stopped server can be left out of its universe. The disks are the evidence."""

import contextlib
from pathlib import Path

from truespan.placement.identity import name_of
from truespan.placement.roster import RosterCopy
from truespan.runtime.rocks import RocksDisk
from truespan.storage.layout import stored_groups
from truespan.tablet.store import ReplicaStore
from truespan.truetime.ledger import decode_ledger


def is_drained(data_folder: Path) -> bool:
    store = data_folder / "rocksdb"
    if not (store / "CURRENT").exists() or data_folder.name in _time_voters(data_folder.parent):
        return False
    try:
        disk = RocksDisk(store)
    except Exception:  # rocksdict raises nothing narrower.
        return False
    with contextlib.closing(disk):
        copy = RosterCopy(disk)
        if (roster := copy.current) is None:
            return False
        me = next((each for each in roster.servers if each.name == data_folder.name), None)
        if me is None or not roster.is_leaving(me) or copy.groups_of(me.id):
            return False
        return all(ReplicaStore(disk, group, False).is_erased for group in stored_groups(disk))


def _time_voters(servers: Path) -> list[str]:
    """They follow the root group's voters a little later, and a majority of them must stay."""
    sets = [decode_ledger(path.read_bytes()).membership for path in servers.glob("*/time.record")]
    return [name_of(voter) for voter in max(sets).voters] if sets else []
