"""`truespan verify`'s workloads, and registers, on real processes under real faults."""

import asyncio
import os
from collections import Counter
from random import Random

import pytest

from tests.chaos import registers
from tests.chaos.hosts import Hosts
from tests.chaos.nemesis import Nemesis
from truespan.client.connection import Connection
from truespan.security.choice import PLAIN_TEXT
from truespan.verify import scratch
from truespan.verify.history import Outcome
from truespan.verify.recorder import Recorder
from truespan.verify.workloads import SCHEMA

SECONDS = 60 * float(os.environ.get("CHAOS_MINUTES", "1"))
EXPECTED_ERRORS = {"ABORTED", "UNAVAILABLE", "UNKNOWN", "FAILED_PRECONDITION"}


async def record(endpoints, made, nemesis):
    async def make_trouble():
        await asyncio.to_thread(nemesis.run, SECONDS)

    async with scratch.connected(endpoints, made) as client:
        recorder = Recorder(client)
        cells = registers.Registers(recorder, Random())
        clients = [asyncio.create_task(cells.run_client()) for _ in range(3)]
        await scratch.exercise(recorder, 6, make_trouble, patience_s=120)
        for each in clients:
            assert each.cancel(), each.exception()
        return recorder, cells.operations


@pytest.mark.timeout(SECONDS + 900)
def test_nothing_acknowledged_is_lost_and_no_anomaly_is_seen(tmp_path, monkeypatch):
    monkeypatch.setenv(PLAIN_TEXT, "1")
    print("the servers' logs are in", tmp_path)
    with Hosts(tmp_path) as hosts:
        endpoints, nemesis = [host.endpoint for host in hosts], Nemesis(hosts, Random())
        with Connection(endpoints) as connection:
            made = scratch.create(connection, scratch.new_name(), (*SCHEMA, registers.TABLE))
        recorder, operations = asyncio.run(record(endpoints, made, nemesis))
        hosts.wait_until_whole()
    done = Counter(each.mode.value for each in recorder.history if each.outcome is Outcome.DONE)
    print(f"{recorder.elapsed_ns() / 60e9:.1f} minutes, {nemesis.counts.total()} faults")
    print(nemesis.counts, done, recorder.errors, recorder.last_errors, sep="\n")
    print(f"{len(operations)} operations on registers; exits: {[host.exits for host in hosts]}")
    assert not (anomalies := recorder.anomalies()), anomalies[0]
    assert registers.porcupine(operations) == "Ok"
    assert {*recorder.errors} <= EXPECTED_ERRORS
    assert min(done.values()) > SECONDS, "too little succeeded for the run to show anything"


@pytest.mark.parametrize(("is_known", "verdict"), [(True, "Illegal"), (False, "Ok")])
def test_porcupine_objects_to_a_read_that_misses_an_acknowledged_write(is_known, verdict):
    write = {"kind": "write", "key": 0, "new": 1, "call": 0, "return": 1, "known": is_known}
    read = {"kind": "read", "key": 0, "value": 0, "call": 2, "return": 3, "known": True}
    assert registers.porcupine([write, read]) == verdict
