"""`truespan verify`, against a sound universe and against one with a fault planted in it."""

import re
import signal
import subprocess
import time

import pytest

from tests.api.raw import Raw
from tests.support.universe import (
    TRUESPAN,
    LocalUniverse,
    free_ports,
    patched_servers,
    refusal,
    run_truespan,
)
from truespan.api.names import DEFAULT_INSTANCE

READS_IN_THE_PAST = """
from truespan.transaction.transactions import Transactions
snapshot = Transactions.snapshot
def late(self, database, timestamp_ns, *rest):
    if "verify-" in database.name:
        timestamp_ns = max(database.schema_ns, timestamp_ns - 100_000_000)
    return snapshot(self, database, timestamp_ns, *rest)
Transactions.snapshot = late
"""


def scratch_databases(universe):
    listed = Raw(universe.endpoints[0]).call(
        "ListDatabases", parent=DEFAULT_INSTANCE, page_size=1000
    )
    return [each.name for each in listed.databases if "/verify-" in each.name]


def test_a_sound_universe_passes_and_is_left_as_it_was(universe):
    flags = [word for each in universe.endpoints for word in ("--endpoint", each)]
    result = run_truespan("verify", *flags, "--seconds", 6)
    assert result.returncode == 0, result
    assert result.stdout.splitlines()[-1].startswith("PASSED")
    assert set(re.findall(r"ended in (\w+)", result.stdout)) <= {"ABORTED"}, result.stdout
    assert not scratch_databases(universe)


@pytest.mark.parametrize("after_s", [0, 1])
def test_a_signal_gives_no_verdict_and_leaves_nothing(universe, after_s):
    as_in_the_background = ["env", "--ignore-signal=INT"]
    command = [*as_in_the_background, *TRUESPAN, "verify", "--endpoint", universe.endpoints[0]]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as running:
        assert "running 8 clients" in running.stderr.readline()
        time.sleep(after_s)
        running.send_signal(signal.SIGTERM)
        assert running.stderr.read() == "error: stopped by a signal, with no verdict\n"
    assert running.returncode == 1
    assert not scratch_databases(universe)


def test_a_fault_fails_with_a_counter_example_and_keeps_the_evidence(tmp_path):
    command = patched_servers(tmp_path, READS_IN_THE_PAST)
    with LocalUniverse(tmp_path, "--zones", 1, command=command) as universe:
        result = run_truespan("verify", "--endpoint", universe.endpoints[0], "--seconds", 2)
        [kept] = scratch_databases(universe)
    assert result.returncode == 3, result
    assert "FAILED: not in real-time order" in result.stdout
    assert len(re.findall(r"^  T\d+ \(", result.stdout, re.M)) == 2
    assert f"{kept} is kept" in result.stdout


def test_a_wrong_endpoint_is_refused():
    assert "nothing is listening" in refusal("verify", "--endpoint", f"127.0.0.1:{free_ports(1)}")
