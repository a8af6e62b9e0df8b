"""A spanserver's own timeslave, which covers for its host's."""

import pytest
from prometheus_client import CollectorRegistry

from tests.simulation.loop import Process
from tests.truetime.world import UNIVERSE_ID
from truespan.runtime.clock import SECOND_NS
from truespan.truetime.reader import SegmentTime
from truespan.truetime.standby import Standby
from truespan.truetime.timeslave import Timeslave
from truespan.truetime.timing import HOLDOVER_NS


@pytest.fixture
def is_active(world):
    """Gives host d a standby."""
    host, metrics, process = world["d"], CollectorRegistry(), Process(world.loop, "standby")
    network = process.context.run(world.network.endpoint, "d:9")

    def make_timeslave(segment):
        rest = (world.seed_addresses, world.random, CollectorRegistry(), world.drift_ppm)
        return Timeslave(host.clock, network, segment, *rest)

    standby = Standby(host.clock, host.segment, make_timeslave, HOLDOVER_NS, metrics)
    host.truetime = world.checker.watch(SegmentTime(host.clock, standby, lambda: UNIVERSE_ID), "d")
    process.spawn(standby.run())
    world.run(1)
    return lambda: metrics.get_sample_value("true_time_standby_is_active") == 1


@pytest.mark.parametrize("loses_segment", [False, True])
def test_time_outlasts_a_long_absence_of_the_timeslave(world, is_active, loses_segment):
    host = world["d"]
    assert not is_active()
    host.kill_timeslave()
    if loses_segment:
        host.segment.remove()
    world.run(8)
    world.primary.kill_server()
    world.run(8)
    assert is_active()
    host.start_timeslave()
    world.run(1)
    assert (is_active(), host.outages) == (False, 0)


@pytest.mark.parametrize("is_away", [False, True])
def test_it_gives_a_broken_clock_no_second_chance(world, is_active, is_away):
    if is_away:
        world["d"].kill_timeslave()
        world.run(4)
    with world.checker.looking_away():
        world["d"].clock.jump(SECOND_NS)
        world.run(0.3)
    world.run(6)
    assert (world["d"].read(), is_active()) == (None, is_away)
