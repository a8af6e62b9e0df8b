"""Each safeguard is taken out in turn, to show that it is needed and the checker would know."""

import pytest
from msgspec.structs import replace

from tests.simulation.clock import SimulatedClock
from tests.simulation.truetime import EpochChecker, TimeInvariantBroken
from tests.truetime.nemesis import torment
from tests.truetime.world import World
from truespan.truetime import primary, reader, timing
from truespan.truetime.interval import Interval
from truespan.truetime.membership import Membership
from truespan.truetime.primary import Primary
from truespan.truetime.timeline import Timeline
from truespan.truetime.voter import Voter

HOUR_NS = 3_600 * 10**9


def cut_off(world, *inside):
    names = {host.name for host in inside}
    world.network.partition(names, set(world.hosts) - names)


def make_fast(world, fast):
    for host in world:
        sign = 1 if host is fast else -1
        host.clock.set_drift(sign * world.drift_ppm)
        host.clock.wall_error_ns = sign * HOUR_NS


def primary_is_cut_off(world):
    make_fast(world, world.primary)
    cut_off(world, world.primary)
    world.run(12)


def primary_loses_one_voter_and_then_the_other(world):
    EpochChecker(world.loop, world.network)
    old = world.primary
    rival, bystander = world.others(old)[:2]
    world.network.partition([old.name], [rival.name, "d"])
    world.run(1)
    world.network.partition([old.name], [bystander.name])
    world.run(3)


def reader_is_cut_off_from_a_failover(world):
    world["d"].clock.set_drift(-world.drift_ppm)
    for host in world:
        if host is not world.primary:
            world.network.extra_delay_s[world.primary.name, host.name] = 0.05 * (host.name != "d")
    world.run(6)
    cut_off(world, world["d"])
    world.primary.kill_server()
    world.run(8)


def reader_is_cut_off(world):
    make_fast(world, world["d"])
    cut_off(world, world["d"])
    world.run(6)


def voters_reboot_with_wrong_wall_clocks(world, wall_error_ns):
    cut_off(world, world["d"])
    for name in "abc":
        world[name].power_off()
        world[name].clock.wall_error_ns = wall_error_ns
        world[name].start()
    world.run(9)


def voters_reboot_in_the_past(world):
    voters_reboot_with_wrong_wall_clocks(world, -HOUR_NS)


def voters_reboot_in_the_future(world):
    voters_reboot_with_wrong_wall_clocks(world, HOUR_NS)


def voters_change_across_a_partition(world):
    old = world.primary
    make_fast(world, old)
    cut_off(world, old, world["d"])
    world.opinions[old.name] = (old.id, world["d"].id)
    world.run(15)


def a_machine_is_suspended(world):
    world["d"].suspend(1)


def suspension_goes_unnoticed(patch):
    patch.setattr(SimulatedClock, "boot_id", property(lambda _: bytes(16), lambda *_: None), False)


def no_epoch_lease(patch):
    patch.setattr(
        Primary, "read", lambda self, raw_ns: self.timeline and self.timeline.read(raw_ns)
    )
    patch.setattr(Primary, "is_abandoned", lambda *_: False)


def voters_forget_their_lease(patch):
    patch.setattr(Voter, "is_leased_to_another", lambda *_: False)


def no_widening(patch):
    for module in (timing, reader):
        patch.setattr(module, "widening_ns", lambda *_: 0)


def no_bridge(patch):
    def read(self, raw_ns):
        return Interval(self._time_at(raw_ns), self._time_at(raw_ns))

    patch.setattr(Timeline, "read", read)


def no_ceiling(patch):
    honest_vote = Voter._vote

    def vote(self, *arguments):
        honest = honest_vote(self, *arguments)
        return honest and replace(honest, ceiling_ns=0)

    patch.setattr(Voter, "_vote", vote)


def no_cold_wait(patch):
    patch.setattr(primary, "HOLDOVER_NS", 0)


def voters_change_in_one_leap(patch):
    def leap(self, wanted, *_):
        if set(wanted) != set(self.voters):
            return Membership(self.epoch, self.version + 1, wanted)
        return None

    patch.setattr(Membership, "step_toward", leap)


CASES = [
    (suspension_goes_unnoticed, a_machine_is_suspended),
    (no_epoch_lease, primary_is_cut_off),
    (voters_forget_their_lease, primary_loses_one_voter_and_then_the_other),
    (no_widening, reader_is_cut_off),
    (no_bridge, reader_is_cut_off_from_a_failover),
    (no_ceiling, voters_reboot_in_the_past),
    (no_cold_wait, voters_reboot_in_the_future),
    (voters_change_in_one_leap, voters_change_across_a_partition),
]


def play(scenario):
    with World(0, "abcd", "abc") as world:
        world.settle()
        world.run(1)
        scenario(world)
        return world.checker.readings


@pytest.mark.parametrize(("plant", "scenario"), CASES)
def test_the_checker_catches(plant, scenario, monkeypatch):
    assert play(scenario) > 0
    plant(monkeypatch)
    with pytest.raises(TimeInvariantBroken):
        play(scenario)


@pytest.mark.parametrize("plant", [no_epoch_lease, no_widening])
def test_random_faults_catch_it_too(plant, monkeypatch):
    plant(monkeypatch)
    with pytest.raises(TimeInvariantBroken):
        for seed in range(15):
            torment(seed)
