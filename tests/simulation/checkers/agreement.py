"""Replicas of a group apply the same entry at each index, and end in the same state."""

from truespan.tablet.commands import Commit, decode_command
from truespan.tablet.state import TabletState


class Agreement:
    def __init__(self, patch):
        self.chosen = {}
        self.coordinators = {}
        self.two_phase_commits = 0
        apply = TabletState.apply

        def checked_apply(state, index, entry):
            first = self.chosen.setdefault((state.group, index), entry)
            assert first == entry, f"agreement: group {state.group} chose two entries at {index}"
            if first is entry and entry.command:
                self._note(state.group, decode_command(entry.command))
            return apply(state, index, entry)

        patch.setattr(TabletState, "apply", checked_apply)

    def _note(self, group, command):
        if isinstance(command, Commit):
            assert command.key not in self.coordinators, "agreement: a transaction committed twice"
            self.coordinators[command.key] = group
            self.two_phase_commits += bool(command.participants)


def check_replicas_match(nodes):
    states = {}
    for node in nodes:
        for group, replica in node.tablets.replicas.items():
            if node.rpc.me in [member.server for member in node.roster.groups[group].replicas]:
                state = list(replica.store.state.export())
                assert states.setdefault(group, state) == state, f"group {group}'s replicas differ"
