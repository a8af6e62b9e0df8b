"""Clocks that break their bounds, and what the hosts around them make of it."""

import pytest
from prometheus_client import CollectorRegistry

from tests.truetime.world import World
from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS, SystemClock
from truespan.runtime.clock_source import report_clock_source
from truespan.truetime.interval import TimeUnavailable
from truespan.truetime.timing import PROBATION_NS

PROBATION_S = PROBATION_NS / SECOND_NS
DETECTION_S = 0.3


def run_fast(host):
    host.clock.set_drift(20_000)


def run_slow(host):
    host.clock.set_drift(-20_000)


def leap(host):
    host.clock.jump(300 * MILLISECOND_NS)


def stall(host):
    """A pause that no clock of the guest's shows."""
    host.clock.set_drift(-1_000_000)
    host.world.run(0.05)
    host.clock.set_drift(0)


BREAKS = [run_fast, run_slow, leap, stall]


def break_clock(world, host, how, for_s=DETECTION_S):
    """No promise holds until the break is found, so the checker looks away for that long."""
    with world.checker.looking_away():
        how(host)
        world.run(for_s)


@pytest.mark.parametrize("how", BREAKS)
def test_a_host_with_a_broken_clock_leaves_service_and_returns_once_it_is_sound(world, how):
    host, epoch = world.others(world.primary)[0], world.primary.server.status().epoch
    break_clock(world, host, how)
    with pytest.raises(TimeUnavailable, match="SLA tester"):
        host.truetime.now()
    assert host.violations("rate") > 0
    host.clock.set_drift(0)
    world.run(PROBATION_S - 1)
    assert host.read() is None
    world.run(2)
    assert host.read() is not None
    assert [other.outages for other in world.others(host)] == [0] * 3
    assert world.primary.server.status().epoch == epoch


def test_it_stays_out_for_as_long_as_its_clock_is_wrong_even_if_its_timeslave_restarts(world):
    host = world["d"]
    break_clock(world, host, run_fast)
    for _ in range(3):
        world.run(PROBATION_S * 0.6)
        host.start_timeslave()
        world.run(0.05)
        assert host.read() is None


def test_a_jump_while_the_timeslave_was_away_is_found(world):
    host = world["d"]
    host.kill_timeslave()
    host.clock.jump(SECOND_NS)
    break_clock(world, host, type(host).start_timeslave)
    assert (host.read(), host.violations("rate")) == (None, 1)


@pytest.mark.parametrize("how", BREAKS)
def test_a_primary_with_a_broken_clock_is_outvoted_and_the_true_timeline_goes_on(world, how):
    culprit = world.primary
    break_clock(world, culprit, how, for_s=1.5)
    assert world.primary not in (None, culprit)
    sound = world.others(culprit)
    assert all(abs(world.utc_error_ns(host)) < 10 * MILLISECOND_NS for host in sound)
    assert all(host.read().epsilon_ns < 10 * MILLISECOND_NS for host in sound)
    if how in (run_fast, run_slow):
        world.run(1)
        assert culprit.read() is None


def test_a_primary_that_leaps_past_its_lease_does_not_take_the_time_with_it(world):
    break_clock(world, world.primary, lambda host: host.clock.jump(3_600 * SECOND_NS), for_s=3)
    assert abs(world.utc_error_ns(world["d"])) < 10 * MILLISECOND_NS


@pytest.mark.parametrize("seconds", [0.2, 3, 12])
def test_a_machine_that_was_suspended_gives_no_wrong_reading_at_all(world, seconds):
    for host in (world["d"], world.primary):
        host.suspend(seconds)
        assert host.read() is None
        world.run_until(host.read, within_s=3)
        assert host.violations("suspension") == 1


def test_a_universe_on_one_laptop_wakes_to_the_right_time():
    with World(0, "a", "a") as world:
        world.settle()
        world["a"].suspend(1_000)
        world.settle(within_s=7)
        assert abs(world.utc_error_ns(world["a"])) < 2 * MILLISECOND_NS


def test_the_real_clock_takes_time_spent_suspended_for_a_new_boot():
    clock = SystemClock()
    assert len({clock.boot_id for _ in range(10_000)} | {SystemClock().boot_id}) == 1
    before, uptime_ns = clock.boot_id, clock.uptime_ns
    clock.uptime_ns = lambda: uptime_ns() + 200 * MILLISECOND_NS
    assert clock.boot_id != before


@pytest.mark.parametrize(
    ("content", "name", "hardware"),
    [("tsc\n", "tsc", "true"), ("kvm-clock\n", "kvm-clock", "false"), (None, "unknown", "false")],
)
def test_the_clock_source_is_reported(tmp_path, caplog, content, name, hardware):
    path, metrics = tmp_path / "current_clocksource", CollectorRegistry()
    if content:
        path.write_text(content)
    caplog.set_level("INFO")
    report_clock_source(metrics, path)
    labels = {"name": name, "hardware": hardware}
    assert metrics.get_sample_value("true_time_clock_source_info", labels) == 1
    assert f"the clock source is {name}" in caplog.text
    assert ("WARNING" in caplog.text) == (hardware == "false")
