"""One failure at a time, in simulated time. The checker watches every reading throughout."""

import pytest

from tests.truetime.world import World
from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS

HOUR_NS = 3_600 * SECOND_NS


@pytest.fixture(params=range(3))
def world(request):
    """Three voters, and a fourth host that only reads."""
    with World(request.param, "abcd", "abc") as running:
        running.settle()
        running.run(1)
        yield running


def outages(hosts):
    return sum(host.outages for host in hosts)


def wait_for_successor(world, primary, within_s):
    def is_followed():
        successor = next((host for host in world.others(primary) if is_primary(host)), None)
        return successor and epoch_at(successor) == successor.server.status().epoch

    world.run_until(is_followed, within_s)


def is_primary(host):
    return host.server_process.alive and host.server.status().primary == host.id


def epoch_at(host):
    return host.timeslave_metrics.get_sample_value("true_time_epoch")


@pytest.mark.parametrize("founders", ["a", "ab", "abc", "abcde"])
def test_a_new_universe_has_time_within_a_second(founders):
    for seed in range(10):
        with World(seed, "abcde", founders) as world:
            world.settle(within_s=1)
            assert abs(world.utc_error_ns(world["e"])) < 2 * MILLISECOND_NS


def test_every_server_names_the_primary_and_a_seed_that_does_not_vote_redirects(world):
    assert {host.server.status() for host in world} == {world.primary.server.status()}
    world.seeds = "d"
    world["d"].start_timeslave()
    world.run_until(lambda: not world["d"].timeslave.not_ready(), within_s=0.05)


@pytest.mark.parametrize("fault", ["kill", "pause"])
def test_a_chain_of_failovers_never_interrupts_time(world, fault):
    for _ in range(4):
        primary = world.primary
        getattr(primary.server_process, fault)()
        wait_for_successor(world, primary, within_s=2.5)
        primary.start_server() if fault == "kill" else primary.server_process.resume()
        world.run(0.6)
    assert max(host.read().epsilon_ns for host in world) < 10 * MILLISECOND_NS
    world.run(6)
    assert max(host.read().epsilon_ns for host in world) < MILLISECOND_NS
    assert outages(world) == 0


def test_a_primary_cut_off_with_a_client_makes_no_second_timeline(world):
    primary = world.primary
    inside, outside = [primary, world["d"]], world.others(primary)[:2]
    world.network.partition([h.name for h in inside], [h.name for h in outside])
    world.run(7)
    assert [host.read() for host in inside] == [None, None]
    world.network.heal()
    epoch = epoch_at(outside[0])
    world.run(2)
    assert outages(outside) == 0
    assert [epoch_at(host) for host in world] == [epoch] * 4


def test_a_primary_that_cannot_hear_gives_way_before_the_holdover_ends(world):
    primary = world.primary
    others = world.others(primary)
    world.network.partition([host.name for host in others], [primary.name], both_ways=False)
    world.run(10)
    assert world.primary in others
    assert outages(others) == 0


def test_stalls_and_slow_syncs_do_not_unseat_the_primary(world):
    before = world.primary.server.status()
    for _ in range(30):
        host = world[world.random.choice("abc")]
        host.record.slowest_s = 2
        host.server_process.pause()
        world.run(0.9)
        host.server_process.resume()
        world.run(0.05)
    assert world.primary.server.status() == before
    assert outages(world) == 0


def test_slow_disks_do_not_make_candidates_preempt_each_other_forever(world):
    for host in world:
        host.record.extra_s = 1.5
    primary = world.primary
    primary.kill_server()
    wait_for_successor(world, primary, within_s=12)


def test_a_lone_server_restarts_with_no_outage():
    with World(0, "a", "a") as world:
        world.settle()
        world.run(4)
        world["a"].kill_server()
        world.run(2)
        world["a"].start_server()
        world.run(10)
        assert outages(world) == 0


def test_a_primary_that_restarts_within_its_lease_wins_the_next_epoch(world):
    primary = world.primary
    epoch = primary.server.status().epoch
    primary.kill_server()
    world.run(1)
    primary.start_server()
    world.run(10)
    assert (world.primary, primary.server.status().epoch) == (primary, epoch + 1)
    assert outages(world) == 0


@pytest.mark.parametrize("down_s", [0, 4, 8, 600])
def test_a_restart_on_the_same_boot_needs_no_cold_start(world, down_s):
    for host in world:
        host.kill_server()
        host.kill_timeslave()
    world.run(down_s)
    for host in world:
        host.start()
    world.run_until(lambda: not any(host.timeslave.not_ready() for host in world), within_s=1)
    world.run(6)
    assert abs(world.utc_error_ns(world["d"])) < 20 * MILLISECOND_NS


@pytest.mark.parametrize("wall_error_ns", [-HOUR_NS, 0, HOUR_NS])
def test_time_never_runs_backward_across_a_power_cut(world, wall_error_ns):
    before = world["a"].read()
    for host in world:
        host.power_off()
        host.clock.wall_error_ns = wall_error_ns
        host.start()
    world.settle(within_s=7)
    assert world["a"].read().earliest > before.latest


def test_a_cold_start_after_a_real_outage_returns_to_utc(world):
    for host in world:
        host.power_off()
    world.run(30)
    for host in world:
        host.start()
    world.settle(within_s=7)
    assert abs(world.utc_error_ns(world["a"])) < 2 * MILLISECOND_NS


@pytest.mark.parametrize("step_ns", [-HOUR_NS, HOUR_NS])
def test_a_step_of_the_wall_clock_does_not_move_time(world, step_ns):
    for host in world:
        host.clock.wall_error_ns = step_ns
    world.primary.kill_server()
    world.run(10)
    assert abs(world.utc_error_ns(world["d"])) < 10 * MILLISECOND_NS


def test_time_slews_to_the_wall_clock(world):
    primary = world.primary
    primary.clock.set_drift(0)
    primary.clock.wall_error_ns = 5 * MILLISECOND_NS
    world.run(1)
    offset = "true_time_server_utc_offset_seconds"
    assert primary.server_metrics.get_sample_value(offset) < -0.004
    world.run(30)
    assert abs(primary.server_metrics.get_sample_value(offset)) < 0.0001
    assert abs(world.utc_error_ns(primary) - 5 * MILLISECOND_NS) < MILLISECOND_NS


def test_voters_grow_with_the_zones_and_then_outlive_the_founder():
    with World(0, "abc", "a") as world:
        world.settle()
        for names in ["ab", "abc"]:
            world.voters = world.ids(names)
            world.run(1.5)
            assert world["b"].stored_voters == set(world.voters)
        world["a"].kill_server()
        world.run(10)
        assert outages(world) == 0


def test_every_disk_can_be_replaced_in_turn(world):
    for name in "abc":
        world[name].replace_disk()
        world[name].start_server()
        world.voters = world.ids("abc")
        world.run(4)
    assert world.primary.stored_voters == {"a2", "b2", "c2"}
    assert outages(world) == 0


def test_a_primary_that_leaves_the_root_group_hands_over(world):
    primary = world.primary
    world.voters = tuple(host.id for host in world.others(primary))
    world.run(6)
    assert world.primary.stored_voters == set(world.voters)
    assert outages(world) == 0


def test_empty_disks_at_the_old_addresses_are_no_majority(world):
    for name in "ab":
        world[name].replace_disk()
        world[name].start_server()
    world.run(15)
    assert [host.read() for host in world] == [None] * 4


def test_a_timeslave_can_restart_under_its_readers(world):
    host = world["d"]
    host.kill_timeslave()
    host.read()
    host.segment.tear(world.random)
    world.run(4)
    host.start_timeslave()
    world.run(4)
    assert host.outages == 0
