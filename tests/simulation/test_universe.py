import os
import subprocess
import sys

import pytest

from tests.simulation.run import QUICK_SEEDS, simulate

FOUND = {
    2401: "time starts cold after the faults have stopped",
    3251: "the planned leader is a server that has been lost",
}


@pytest.mark.parametrize("seed", QUICK_SEEDS)
def test_every_invariant_holds_under_faults(seed):
    summary = simulate(seed)
    assert summary.faults > 3
    assert min(summary.two_phase_commits, summary.snapshots, summary.sql_transactions) > 10


@pytest.mark.parametrize("seed", FOUND)
def test_a_seed_that_once_failed_passes(seed):
    assert simulate(seed).commits


def test_a_seed_replays_exactly_whatever_the_hash_order():
    def replay(hash_seed):
        command = [sys.executable, "-m", "tests.simulation", "--seed", "7"]
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.run(command, env=environment, capture_output=True, check=True).stdout

    assert b"fingerprint" in (first := replay("1"))
    assert replay("2") == first
