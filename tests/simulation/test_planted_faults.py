"""The checkers can fail: each test breaks one rule of the design, and a checker says so."""

import asyncio

import pytest
from msgspec.structs import replace

from tests.simulation.disk import SimulatedDisk
from tests.simulation.run import QUICK_SEEDS, simulate
from truespan.paxos.acceptor import Acceptor
from truespan.paxos.campaign import Campaign
from truespan.schema.writes.changes import Changes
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


def a_restart_forgets_the_lease_vote(patch):
    restore = Acceptor.__init__
    patch.setattr(
        Acceptor,
        "__init__",
        lambda self, log, promises: restore(self, log, replace(promises, lease_until_ns=0)),
    )


def an_index_is_not_backfilled(patch):
    async def nothing(changes, table, keys):
        pass

    patch.setattr(Changes, "revisit", nothing)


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


# The first complaint of each is the simulation's own. The rest are those of `truespan verify`.
REAL_TIME = ["real-time order is broken", "timestamps out of real-time", "not in real-time order"]


@pytest.mark.parametrize(
    ("plant", "fault_kind", "complaints"),
    [
        (no_commit_wait, "widen", REAL_TIME),
        (acknowledgement_before_fsync, "crash_all", ["agreement"]),
        (safe_time_ignores_prepared, "slow_links", ["serial replay", "the wrong total"]),
        (reads_at_earliest, "widen", REAL_TIME),
        (lease_votes_end_early, "isolate", ["leases"]),
        (a_restart_forgets_the_lease_vote, "strand_and_restart_voters", ["leases"]),
        (no_range_locks, "slow_links", ["serial replay", "a phantom"]),
        (a_move_skips_its_last_changes, "slow_links", ["serial replay"]),
        (followers_ignore_safe_time, "slow_links", ["serial replay", "not in real-time order"]),
        (candidate_keeps_its_own_log, "strand_and_crash", ["agreement"]),
        (an_index_is_not_backfilled, "drift", ["an index differs from its table"]),
    ],
)
def test_a_planted_fault_is_caught(plant, fault_kind, complaints, monkeypatch):
    plant(monkeypatch)
    heard = ""
    for seed in QUICK_SEEDS:
        try:
            simulate(seed, fault_kinds=[fault_kind])
        except AssertionError as error:
            heard += f"{error}\n"
        if not (missing := [each for each in complaints if each not in heard]):
            return
    pytest.fail(f"no checker said {missing}; they said {heard}")
