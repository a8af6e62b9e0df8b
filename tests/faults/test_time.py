"""Faults of time, on real processes. Each server's clocks can be offset from the machine's."""

import time

import pytest

from tests.support.skews import SkewedUniverse
from tests.support.truetime import metric, time_holds
from tests.support.universe import TIMESLAVE, LocalUniverse, eventually, refusal, run_truespan
from truespan.cli.truetime import fetch_time
from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS
from truespan.truetime.timing import HOLDOVER_NS

HOUR_NS = 3_600 * SECOND_NS
TRANSFERS = 10


@pytest.fixture(scope="module")
def _survivor(tmp_path_factory):
    with SkewedUniverse(tmp_path_factory.mktemp("time")) as universe:
        yield universe


def primary_and_others(universe):
    primary = universe.wait_for(lambda s: s["time"]["primary"], "a primary")["time"]["primary"]
    return primary, [name for name in universe.servers if name != primary]


def test_the_other_servers_never_lose_time_when_the_primary_dies_or_hangs(victim, bank):
    with bank.running():
        for fault in (LocalUniverse.down, LocalUniverse.frozen):
            primary, others = primary_and_others(victim)
            with time_holds(victim, others), fault(victim, primary):
                victim.wait_for(
                    lambda s, o=others: s["time"]["primary"] in o, "a successor", others[0]
                )
                bank.wait_for_transfers(TRANSFERS)
            victim.wait_until_whole()
    bank.verify()


def test_a_switchover_and_a_stop_move_the_primary_without_waiting_for_a_lease(victim, bank):
    first, (second, third) = primary_and_others(victim)
    endpoint = f"--endpoint={victim.servers[third]['endpoint']}"
    with bank.running(), time_holds(victim, [first, third]):
        moved = run_truespan("time", "switchover", second, endpoint)
        assert moved.stdout.startswith(f"{second} is the time primary"), moved
        shown = dict(
            line.split(None, 1) for line in run_truespan("time", endpoint).stdout.splitlines()
        )
        assert shown["earliest"] < shown["latest"] and shown["epsilon"].endswith(" ms")
        assert (shown["source"], shown["primary"].partition(",")[0]) == ("Primary", second)
        victim.processes()[second].terminate()
        victim.wait_for(lambda s: s["time"]["primary"] in (first, third), "a successor", third)
        bank.wait_for_transfers(TRANSFERS)
    bank.verify()
    assert ": this server is stopping" in (victim.folder / f"logs/{second}.log").read_text()
    assert "not a time voter; these are: zone-" in refusal("time", endpoint, "switchover", "zone-x")


def test_servers_outlast_a_timeslave_that_is_away_for_longer_than_a_holdover(victim, bank):
    http = victim.servers["zone-a-0"]["http"]
    with bank.running(tellers=1) as ledger, time_holds(victim, list(victim.servers)):
        with victim.down(TIMESLAVE):
            time.sleep(HOLDOVER_NS / SECOND_NS)
            bank.wait_for_transfers(TRANSFERS)
            assert metric(http, "true_time_standby_is_active") == 1
        eventually(lambda: metric(http, "true_time_standby_is_active") == 0, "the timeslave")
    assert ledger.outages == []
    bank.verify()


def test_a_server_whose_clock_races_leaves_hands_over_and_returns(victim, bank):
    primary, (odd, sound) = primary_and_others(victim)
    http = victim.servers[odd]["http"]
    with time_holds(victim, [primary, sound]):
        victim.skew(odd, raw_ns=100 * MILLISECOND_NS)
        eventually(lambda: metric(http, "true_time_is_available") == 0, "it to leave service")
        assert "SLA tester" in fetch_time(victim.servers[odd]["endpoint"])["unavailable"]
        assert metric(http, "sla_tester_violation_count_total", kind="peer") >= 1
        victim.skew(odd)
        eventually(lambda: metric(http, "truespan_leaders") == 0, "it to lead nothing")
        with bank.running(tellers=3):
            bank.wait_for_transfers(TRANSFERS)
    eventually(lambda: metric(http, "true_time_is_available") == 1, "it to return")
    bank.verify(list(victim.servers).index(odd))


def test_a_wall_clock_set_back_an_hour_moves_no_timestamp_even_across_a_restart(victim, bank):
    def offset_s():
        http = victim.servers[primary_and_others(victim)[0]]["http"]
        return metric(http, "true_time_server_utc_offset_seconds")

    with bank.running(), time_holds(victim, list(victim.servers)):
        victim.skew(*victim.servers, wall_ns=-HOUR_NS)
        eventually(lambda: offset_s() == pytest.approx(3_600, abs=1), "the offset to show")
        bank.wait_for_transfers(TRANSFERS)
    victim.kill_everything()
    victim.start()
    with bank.running():
        bank.wait_for_transfers(TRANSFERS)
    bank.verify()
    assert offset_s() > 3_000, "the servers did not restart with the wrong wall clock"
