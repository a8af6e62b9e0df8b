"""Servers that compare their time with each other's, in a simulated universe."""

import asyncio

import pytest
from prometheus_client import CollectorRegistry

from truespan.runtime.clock import MILLISECOND_NS
from truespan.server.clock_watch import ClockWatch
from truespan.truetime.interval import Interval, TimeUnavailable, TrueTime


class Shifted(TrueTime):
    """A host's time, wrong in a way that its own timeslave cannot see."""

    def __init__(self, truetime):
        self.sound_now, self.error_ns, self.barred = truetime.now, 0, None
        truetime.now = self._served_now

    def now(self):
        return Interval(*(bound + self.error_ns for bound in self.sound_now()))

    def bar(self, reason):
        self.barred = reason

    def _served_now(self):
        if self.barred:
            raise TimeUnavailable(self.barred)
        return self.now()


@pytest.fixture(autouse=True)
def simulated(scene, caplog):
    caplog.set_level("CRITICAL", "truespan.server.clock_watch")  # An error ends a simulation.
    simulated = scene.universe
    for host in simulated.hosts:
        host.time, host.watched = Shifted(host.node._truetime), CollectorRegistry()
        watch = ClockWatch(
            host.node, host.time, host.time, host.clock, simulated.random, host.watched
        )
        host.process.spawn(watch.run())
    return simulated


def violations(host):
    return host.watched.get_sample_value("sla_tester_violation_count_total", {"kind": "peer"})


@pytest.mark.parametrize("error_ns", [-20 * MILLISECOND_NS, 20 * MILLISECOND_NS])
def test_the_odd_one_out_leaves_hands_over_and_returns(simulated, scene, error_ns):
    odd, sound = scene.leader(1), scene.bystander(1)

    async def scenario():
        odd.time.error_ns = error_ns
        await scene.until(lambda: odd.time.barred)
        assert "contradicts its peers" in odd.node.not_ready()
        left_s = simulated.loop.time()
        await simulated.on(sound, lambda gateway: scene.write(gateway, t1="without it"))
        assert simulated.loop.time() - left_s < 1, "its lease was waited out, not handed over"
        await asyncio.sleep(15)
        assert (odd.led_replicas(), bool(odd.time.barred)) == ([], True)
        odd.time.error_ns = 0
        await asyncio.sleep(11)
        assert (await simulated.on(odd, scene.read))[0] == "without it"

    scene.play(scenario)
    assert [host for host in simulated.hosts if violations(host)] == [odd]


def test_a_handover_waits_for_its_timestamps_on_the_successors_clock(simulated, scene):
    odd = scene.leader(1)

    async def scenario():
        odd.time.error_ns = 900 * MILLISECOND_NS
        served_ns = odd.time.now().latest
        scene.replica(1).manager.tenure.highest_ns = served_ns
        await scene.until(lambda: scene.group(1) not in [r.group for r in odd.led_replicas()])
        assert odd.time.sound_now().latest > served_ns

    scene.play(scenario)
