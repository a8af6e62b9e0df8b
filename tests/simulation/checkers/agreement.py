"""Replicas of a group apply the same entry at each index, and end in the same state."""

from truespan.paxos.membership import ReplicaType
from truespan.storage.spans import subtract, with_prefix
from truespan.tablet.commands import Collect, Commit, Import, decode_command
from truespan.tablet.state import TabletState


class Agreement:
    def __init__(self, patch):
        self.chosen = {}
        self.coordinators = {}
        self.two_phase_commits = self.imports = self.collections = 0
        apply = TabletState.apply

        def checked_apply(state, index, entry):
            first = self.chosen.setdefault((state.group, index), entry)
            assert first == entry, f"agreement: group {state.group} chose two entries at {index}"
            if first is entry and entry.command:
                self._note(state.group, decode_command(entry.command))
            return apply(state, index, entry)

        patch.setattr(TabletState, "apply", checked_apply)

    def _note(self, group, command):
        self.imports += isinstance(command, Import)
        self.collections += isinstance(command, Collect)
        if isinstance(command, Commit):
            assert command.key not in self.coordinators, "agreement: a transaction committed twice"
            self.coordinators[command.key] = group
            self.two_phase_commits += bool(command.participants)


def check_replicas_match(nodes):
    """And that each holds rows only of the ranges that are its own."""
    states = {}
    for node in nodes:
        is_witness = node.roster.servers[node.rpc.me].type is ReplicaType.WITNESS
        for group, replica in node.tablets.replicas.items():
            state = replica.store.state
            pairs = list(state.export())
            if is_witness:
                assert [key for key, _ in pairs] == [b"a", b"m"], "a witness holds data"
                continue
            assert states.setdefault(group, pairs) == pairs, f"group {group}'s replicas differ"
            owned = [span for charter in state.charters.values() for span in charter.owned]
            for span in subtract([with_prefix(b"\x01")], owned):
                assert not list(state.versions.history(span)), f"group {group} kept others' rows"
