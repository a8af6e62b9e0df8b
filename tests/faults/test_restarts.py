"""The whole universe ends and starts again, with new peer, time and HTTP ports."""

from tests.clients.bank import Bank
from tests.support.universe import LocalUniverse

TRANSFERS = 20


def test_every_acknowledged_commit_survives_kill_9_of_every_process(victim, bank):
    for _ in range(2):
        with bank.running():
            bank.wait_for_transfers(TRANSFERS)
            victim.kill_everything()
            victim.start()
            bank.wait_for_transfers(TRANSFERS)
        for through in range(len(victim.servers)):
            bank.verify(through)


def test_zones_added_on_a_restart_take_the_data_and_outlive_the_founder(tmp_path):
    with LocalUniverse(tmp_path, "--zones", 1) as universe:
        alone = Bank(universe.endpoints)
        alone.create()
        with alone.running():
            alone.wait_for_transfers(TRANSFERS)
        universe.stop()

        universe.start("--zones", 3)
        universe.wait_until_whole()
        bank = Bank(universe.endpoints[1:])
        bank.ledger = alone.ledger
        with universe.down("zone-a-0"):
            with bank.running():
                bank.wait_for_transfers(TRANSFERS)
            bank.verify()
