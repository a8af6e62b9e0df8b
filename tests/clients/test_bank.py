import subprocess
import sys

import pytest

from tests.api.raw import unique
from tests.clients import bank as bank_module
from tests.clients.bank import EMULATOR, SELF_HOSTED, Bank, Ledger, Transfer, Violation
from tests.support.universe import http_get


def two_phase_commits(universe) -> list[float]:
    series = 'truespan_commits_total{protocol="two_phase"} '
    pages = [http_get(server["http"], "/metrics")[1] for server in universe.servers.values()]
    return [float(page.partition(series)[2].split()[0]) for page in pages]


@pytest.mark.parametrize("mode", [SELF_HOSTED, EMULATOR])
def test_transfers_keep_their_total_and_their_real_time_order(universe, mode):
    bank = Bank(universe.endpoints, unique("bank"), mode, accounts=4)
    bank.create()
    before = two_phase_commits(universe)
    with bank.running(tellers=6) as ledger:
        bank.wait_for_transfers(100)
    for server in range(len(universe.endpoints)):
        bank.verify(through=server)

    assert ledger.audits > 0
    assert ledger.outages == []
    across_groups = [b - a for a, b in zip(before, two_phase_commits(universe), strict=True)]
    assert min(across_groups) > 0
    assert sum(across_groups) >= len(ledger.transfers)


def test_script_verifies_a_saved_ledger_and_notices_a_lost_commit(universe, tmp_path):
    path, database = tmp_path / "ledger.json", unique("bank")
    flags = ["--endpoint", universe.endpoints[0], "--database", database, "--ledger", path]
    command = [sys.executable, "-I", bank_module.__file__, *flags, "--seconds", "0.2"]
    run = subprocess.run(command, capture_output=True, text=True, timeout=120, cwd=tmp_path)
    assert run.returncode == 0, run.stderr

    bank = Bank(universe.endpoints, database)
    bank.ledger = Ledger.load(path)
    bank.verify()
    with bank.databases[0].batch() as batch:
        batch.delete("Transfers", bank_module.spanner.KeySet([[bank.ledger.transfers[0].id]]))
    with pytest.raises(Violation, match="stored as None"):
        bank.verify()


def test_ledger_notices_timestamps_out_of_real_time_order():
    first = Transfer("a", commit_ns=20, began_ns=1, acknowledged_ns=5)
    Ledger([first, Transfer("overlaps", 10, 4, 6)]).check_real_time_order()
    with pytest.raises(Violation):
        Ledger([first, Transfer("follows", 10, 6, 7)]).check_real_time_order()
