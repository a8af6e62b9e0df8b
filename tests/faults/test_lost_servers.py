"""Transfers go on through each fault, and every server then has every acknowledged one."""

import shutil

import pytest

from tests.clients.bank import Bank
from tests.support.universe import TIMESLAVE, LocalUniverse, eventually

TRANSFERS = 20


def verify_through_every_server(bank: Bank, universe: LocalUniverse) -> None:
    universe.wait_until_whole()
    for through in range(len(universe.servers)):
        bank.verify(through)


def test_writes_resume_when_a_groups_leader_is_killed(victim, bank):
    with bank.running():
        bank.wait_for_transfers(TRANSFERS)
        status = victim.wait_for(lambda status: status["ready"], "leaders")
        leaders = [group["leader"] for group in status["groups"]]
        leader = max(leaders, key=lambda name: name != status["time"]["primary"])
        with victim.down(leader):
            bank.wait_for_transfers(TRANSFERS)
            status = victim.wait_for(lambda status: status["ready"], "new leaders")
            assert leader not in {group["leader"] for group in status["groups"]}
            assert [s["name"] for s in status["servers"] if not s["live"]] == [leader]
        victim.wait_until_whole()
        bank.wait_for_transfers(TRANSFERS)
    verify_through_every_server(bank, victim)


@pytest.mark.parametrize("fault", [LocalUniverse.down, LocalUniverse.frozen])
def test_writes_resume_when_the_time_primarys_zone_is_lost(victim, bank, fault):
    with bank.running():
        bank.wait_for_transfers(TRANSFERS)
        primary = victim.status()["time"]["primary"]
        survivor = next(name for name in victim.servers if name != primary)
        with fault(victim, primary):
            victim.wait_for(
                lambda status: status["time"]["primary"] not in (None, primary),
                "a new time primary",
                survivor,
            )
            bank.wait_for_transfers(TRANSFERS)
        # A thawed server wakes believing that it still leads.
        victim.wait_until_whole()
        bank.wait_for_transfers(TRANSFERS)
    verify_through_every_server(bank, victim)


def test_a_minority_commits_nothing(victim, bank):
    first, *others = victim.servers
    with bank.running():
        bank.wait_for_transfers(TRANSFERS)
        with victim.down(*others):
            with pytest.raises(TimeoutError):
                bank.wait_for_transfers(1, timeout_s=3)
            status = victim.wait_for(lambda status: not status["ready"], "not ready", first)
            assert [s["name"] for s in status["servers"] if s["live"]] == [first]
        bank.wait_for_transfers(TRANSFERS)
    verify_through_every_server(bank, victim)


def test_writes_go_on_when_the_timeslave_is_killed(victim, bank):
    with bank.running():
        bank.wait_for_transfers(TRANSFERS)
        victim.kill(TIMESLAVE)
        eventually(lambda: TIMESLAVE in victim.processes(), "a new timeslave")
        bank.wait_for_transfers(TRANSFERS)
    verify_through_every_server(bank, victim)


def test_a_wiped_founder_rejoins_as_a_new_member_and_counts_toward_a_majority(victim, bank):
    wiped, second, _ = victim.servers
    old_id = victim.servers[wiped]["id"]
    with bank.running():
        bank.wait_for_transfers(TRANSFERS)
        with victim.down(wiped):
            shutil.rmtree(victim.data_folder(wiped))
        victim.wait_for(
            lambda status: old_id not in {server["id"] for server in status["servers"]},
            "a new server under the old name",
            second,
        )
        victim.wait_until_whole()
        with victim.down(second):
            bank.wait_for_transfers(TRANSFERS)
    verify_through_every_server(bank, victim)


def test_a_zone_of_two_servers_is_lost_whole(tmp_path):
    with LocalUniverse(tmp_path, "--servers-per-zone", 2) as universe:
        universe.wait_until_whole()
        bank = Bank(universe.endpoints[2:])
        bank.create()
        with bank.running():
            bank.wait_for_transfers(TRANSFERS)
            with universe.down("zone-a-0", "zone-a-1"):
                bank.wait_for_transfers(TRANSFERS)
        bank.verify()
