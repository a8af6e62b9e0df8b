"""A universe on three real chrony servers."""

import contextlib
import time

import pytest

from tests.clients.bank import Bank
from tests.debian.chrony import LIE_S, Masters, on_masters, wait_for_standing
from tests.support.truetime import metric, time_holds, timeslave_http
from tests.support.universe import eventually, refusal, run_truespan
from truespan.cli.truetime import fetch_time
from truespan.client.universe import UniverseClient


@pytest.fixture(scope="module")
def masters(program, tmp_path_factory):
    with contextlib.ExitStack() as cleanup:
        yield Masters(program("chronyd"), tmp_path_factory.mktemp("chrony"), cleanup)


@pytest.fixture(scope="module")
def universe(masters, tmp_path_factory):
    with on_masters(tmp_path_factory.mktemp("masters"), masters) as running:
        yield running


def test_the_liar_is_rejected_and_reported(universe, masters):
    for name in ("honest", "other"):
        wait_for_standing(universe, masters.address(name), "agrees")
    liar = masters.address("liar")
    offset_s = metric(timeslave_http(universe), "true_time_master_offset_seconds", master=liar)
    assert abs(offset_s) == pytest.approx(LIE_S, abs=0.1)
    assert f"time master {liar}: rejected" in (universe.folder / "logs/timeslave.log").read_text()


def test_every_interval_holds_the_honest_masters_time_and_commits_are_in_order(universe):
    bank = Bank(universe.endpoints)
    bank.create()
    with bank.running(), time_holds(universe, list(universe.servers)) as epsilons_ns:
        for endpoint in universe.endpoints * 50:
            before_ns, now, after_ns = time.time_ns(), fetch_time(endpoint), time.time_ns()
            assert before_ns <= now["latest_ns"] and now["earliest_ns"] <= after_ns
        bank.wait_for_transfers(50)
    bank.verify()
    assert max(epsilons_ns) < LIE_S * 1e9 / 10, "the lie widened the interval"


def test_the_command_names_the_masters_and_has_no_primary_to_move(universe, masters):
    endpoint = f"--endpoint={universe.endpoints[0]}"
    assert masters.address("liar") in run_truespan("time", endpoint).stdout
    assert "no primary" in refusal("time", "switchover", endpoint)
    assert universe.status()["time"]["primary"] is None
    assert UniverseClient(universe.endpoints[0]).overview()["time_masters"] == 3


def test_one_honest_master_against_one_liar_gives_no_time_until_the_other_returns(
    universe, masters
):
    def has_time():
        return metric(universe.servers["zone-a-0"]["http"], "true_time_is_available") == 1

    masters.stop("other")
    wait_for_standing(universe, masters.address("other"), "silent")
    wait_for_standing(universe, masters.address("honest"), "unconfirmed")
    eventually(lambda: not has_time(), "the holdover to end")
    masters.start("other")
    eventually(has_time, "time to return")
    universe.wait_until_whole()
