"""The checkers can fail: each test breaks one rule of the design, and a checker says so."""

import asyncio

import pytest
from msgspec.structs import replace

from tests.simulation.disk import SimulatedDisk
from tests.simulation.run import simulate
from truespan.paxos.acceptor import Acceptor
from truespan.paxos.campaign import Campaign
from truespan.storage.spans import is_point
from truespan.tablet import replica_reads
from truespan.tablet.holds import Holds
from truespan.tablet.locks import LockTable, Mode
from truespan.tablet.manager import TransactionManager
from truespan.tablet.transfers import Transfers
from truespan.transaction.transactions import Transactions


def no_commit_wait(patch):
    async def at_once(manager, outcome):
        return outcome

    patch.setattr(TransactionManager, "_after_commit_wait", at_once)


def acknowledgement_before_fsync(patch):
    sync = SimulatedDisk.sync

    async def at_once(disk):
        if asyncio.get_running_loop().time() < 6:  # Founding the universe is spared.
            await sync(disk)

    patch.setattr(SimulatedDisk, "sync", at_once)


def safe_time_ignores_prepared(patch):
    writers = Holds.unsettled_writers
    patch.setattr(
        Holds,
        "unsettled_writers",
        lambda *arguments: [hold for hold in writers(*arguments) if hold.coordinator is None],
    )


def reads_at_earliest(patch):
    patch.setattr(Transactions, "strong_timestamp", lambda self: self.truetime.now().earliest)


def lease_votes_end_early(patch):
    is_free = Acceptor.is_free

    def early(acceptor, now, released):
        return is_free(
            acceptor, now and now._replace(earliest=now.earliest + 1_300_000_000), released
        )

    patch.setattr(Acceptor, "is_free", early)


def no_range_locks(patch):
    enter = LockTable.enter

    def points_only(table, holder, claims):
        return enter(table, holder, [c for c in claims if c[0] != Mode.READ or is_point(c[1:])])

    patch.setattr(LockTable, "enter", points_only)


def candidate_keeps_its_own_log(patch):
    hear = Campaign.hear
    patch.setattr(
        Campaign,
        "hear",
        lambda self, sender, promise: hear(self, sender, replace(promise, last=self.request.last)),
    )


def a_move_skips_its_last_changes(patch):
    async def none(transfers, request):
        return []

    patch.setattr(Transfers, "changes", none)


def followers_ignore_safe_time(patch):
    is_safe = replica_reads._is_safe

    def trusting(replica, request):
        guard, charters = request.guard, replica.store.state.charters
        return is_safe(replica, request) or bool(guard and guard.database in charters)

    patch.setattr(replica_reads, "_is_safe", trusting)


@pytest.mark.parametrize(
    ("plant", "fault_kinds", "complaint"),
    [
        (no_commit_wait, ["widen"], "real-time order"),
        (acknowledgement_before_fsync, ["crash_all"], "agreement"),
        (safe_time_ignores_prepared, ["slow_links"], "not serializable"),
        (reads_at_earliest, ["widen"], "real-time order"),
        (lease_votes_end_early, ["isolate"], "leases"),
        (no_range_locks, ["slow_links"], "not serializable"),
        (a_move_skips_its_last_changes, ["slow_links"], "not serializable"),
        (followers_ignore_safe_time, ["slow_links"], "not serializable"),
        (candidate_keeps_its_own_log, ["strand_and_crash"], "agreement"),
    ],
)
def test_a_planted_fault_is_caught(plant, fault_kinds, complaint, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        for seed in range(18, 24):
            simulate(seed, fault_kinds=fault_kinds)
