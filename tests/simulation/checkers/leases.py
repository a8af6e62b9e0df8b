"""No two leaders of a group hold its lease at once, and timestamps rise from one to the next."""

from tests.simulation.loop import CURRENT_PROCESS
from truespan.errors import Unavailable
from truespan.tablet.manager import TransactionManager
from truespan.tablet.tenure import Tenure


class DisjointLeases:
    def __init__(self, patch):
        self.count = 0
        self._tenures = {}  # For each group, every tenure that it has had, with its process.
        self._group_of = {}
        self._check = Tenure.check
        begin, assign = TransactionManager.__init__, Tenure.assign

        def noted_begin(manager, context, tenure, state):
            self._tenures.setdefault(state.group, {})[tenure] = CURRENT_PROCESS.get()
            self._group_of[tenure] = state.group
            self.count += 1
            begin(manager, context, tenure, state)

        def checked_check(tenure):
            now = self._check(tenure)
            for other, process in self._others(tenure):
                assert not (process.alive and self._serves(other)), "leases overlap"
            return now

        def checked_assign(tenure, at_least_ns=0):
            timestamp_ns = assign(tenure, at_least_ns)
            for other, _ in self._others(tenure):
                assert timestamp_ns > other.highest_ns, "leases: a timestamp went back"
            return timestamp_ns

        patch.setattr(TransactionManager, "__init__", noted_begin)
        patch.setattr(Tenure, "check", checked_check)
        patch.setattr(Tenure, "assign", checked_assign)

    def _others(self, tenure):
        return [pair for pair in self._tenures[self._group_of[tenure]].items() if pair[0] != tenure]

    def _serves(self, tenure):
        if tenure.ended:
            return False
        try:
            self._check(tenure)
        except Unavailable:
            return False
        return True
