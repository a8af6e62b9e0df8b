"""Hosts that take their time from simulated NTP masters. tests/debian has real ones."""

import asyncio
import itertools
import struct
from random import Random

import pytest
from prometheus_client import CollectorRegistry

from tests.simulation.clock import START_OF_TIME_NS, SimulatedClock
from tests.simulation.loop import Process, SimulatedLoop
from tests.simulation.network import SimulatedNetwork
from tests.simulation.truetime import SimulatedSegment
from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS
from truespan.truetime import ntp
from truespan.truetime.interval import TimeUnavailable
from truespan.truetime.masters import UTC_ID, MastersTimeslave
from truespan.truetime.reader import SegmentTime

NAMES = ("near", "close", "far", "distant", "remote")


def reply(request, unix_ns, flags=0x24, stratum=1, code=b"GPS\0", dispersion=0):
    stamp = (((unix_ns + 2_208_988_800 * SECOND_NS) << 32) // SECOND_NS % (1 << 64)).to_bytes(8)
    head = struct.pack(">BBbbII4s", flags, stratum, 0, -20, 0, dispersion, code)
    return head + stamp + request[40:48] + stamp + stamp


class Scene:
    """One host at the drift bound. Every reading of its time is checked against UTC."""

    def __init__(self, seed):
        self.loop, random = SimulatedLoop(), Random(seed)
        self.network = SimulatedNetwork(self.loop, random)
        self.clock = SimulatedClock(self.loop, random, random.choice([-200, 200]))
        self.metrics, segment = CollectorRegistry(), SimulatedSegment()
        self.errors_ns = dict.fromkeys(NAMES, 0)
        self.headers = {name: {} for name in NAMES}
        self.requests = 0
        for name in NAMES:
            self._start_master(name)
        for name in NAMES[2:]:
            link = random.choice([(name, "host"), ("host", name)])
            self.network.extra_delay_s[link] = random.uniform(0.01, 0.1)
        self.process = Process(self.loop, "timeslave")
        endpoint = self.process.context.run(self.network.endpoint, "host:1")
        masters = [f"{name}:123" for name in NAMES]
        timeslave = MastersTimeslave(
            self.clock, endpoint, segment, masters, random, self.metrics, 200, 30 * SECOND_NS
        )
        self.loop.call_soon(timeslave.start, context=self.process.context)
        self.truetime = SegmentTime(self.clock, segment, lambda: UTC_ID)
        self.run(1)

    def run(self, seconds):
        self.loop.run(asyncio.sleep(seconds))

    def epsilons_ms(self, seconds):
        """One for each second; None where there was no time."""
        return [self.run(1) or self._epsilon_ms() for _ in range(seconds)]

    def standing(self, name):
        [gauge] = (m for m in self.metrics.collect() if m.name == "true_time_master_standing")
        held = {s.labels["master"]: s.labels["standing"] for s in gauge.samples if s.value}
        return held[f"{name}:123"]

    def _epsilon_ms(self):
        try:
            now = self.truetime.now()
        except TimeUnavailable:
            return None
        assert now.earliest <= START_OF_TIME_NS + self.loop.now_ns <= now.latest
        return now.epsilon_ns / MILLISECOND_NS

    def _start_master(self, name):
        def answer(address, request):
            self.requests += 1
            time_ns = START_OF_TIME_NS + self.loop.now_ns + self.errors_ns[name]
            endpoint.send(address, reply(request, time_ns, **self.headers[name]))

        endpoint = self.network.endpoint(f"{name}:123")
        endpoint.receive_with(answer)


@pytest.fixture(params=range(2))
def scene(request):
    made = Scene(request.param)
    yield made
    made.loop.close()


def test_epsilon_is_a_sawtooth_of_the_drift_bound_over_the_poll(scene):
    scene.network.extra_delay_s.clear()
    epsilons = scene.epsilons_ms(121)[31:]
    drops = [second for second in range(1, 90) if epsilons[second] < epsilons[second - 1]]
    assert [b - a for a, b in itertools.pairwise(drops)] == [30] * (len(drops) - 1)
    assert len(drops) >= 2
    assert min(epsilons) < 1
    assert max(epsilons) - min(epsilons) == pytest.approx(29 * 0.2, abs=0.3)
    assert scene.requests == 5 * 3 * len(NAMES)


@pytest.mark.parametrize("error_ns", [-3_600 * SECOND_NS, 500 * MILLISECOND_NS])
def test_two_liars_of_five_are_rejected_and_named(scene, caplog, error_ns):
    scene.errors_ns |= {"near": error_ns, "far": error_ns}
    assert None not in scene.epsilons_ms(70)
    assert [name for name in NAMES if scene.standing(name) == "rejected"] == ["near", "far"]
    assert caplog.text.count("near:123: rejected") == 1


def test_lies_too_small_to_reject_never_exclude_utc_on_a_bad_network(scene):
    random = Random(1)
    scene.network.loss = scene.network.duplication = scene.network.straggling = 0.2
    for _ in range(30):
        error_ns = random.randint(-20 * MILLISECOND_NS, 20 * MILLISECOND_NS)
        scene.errors_ns |= {"near": error_ns, "close": error_ns}
        assert None not in scene.epsilons_ms(15)


def test_without_a_majority_it_holds_over_then_has_no_time_then_recovers(scene):
    scene.network.partition(["host"], ["near", "far"])
    scene.errors_ns["close"] = SECOND_NS
    epsilons = scene.epsilons_ms(310)
    assert epsilons.index(None) == pytest.approx(300, abs=3)
    assert [scene.standing(name) for name in ("near", "close")] == ["silent", "unconfirmed"]
    scene.network.heal()
    assert scene.epsilons_ms(4)[-1] is not None


def test_a_masters_own_error_bound_is_believed(scene):
    for name in NAMES:
        scene.errors_ns[name] = 400 * MILLISECOND_NS
        scene.headers[name] = {"dispersion": 1 << 15}
    assert None not in scene.epsilons_ms(70)


def test_a_host_that_drifts_too_fast_leaves_service_until_it_stops(scene):
    scene.network.extra_delay_s.clear()
    scene.clock.set_drift(5_000)
    scene.run(31)
    assert set(scene.epsilons_ms(60)) == {None}
    scene.clock.set_drift(0)
    assert scene.epsilons_ms(15)[-1] is not None


def test_a_host_polls_as_soon_as_it_wakes(scene):
    wake = scene.clock.suspend()
    scene.process.pause()
    scene.run(5)
    wake()
    scene.process.resume()
    assert scene.epsilons_ms(2)[-1] is not None


@pytest.mark.parametrize(
    ("header", "reason"),
    [
        ({"flags": 0xE4}, "not synchronized"),
        ({"stratum": 16}, "not synchronized"),
        ({"stratum": 0, "code": b"RATE"}, "code RATE"),
        ({"flags": 0x23}, "not NTP"),
    ],
)
def test_a_reply_that_gives_no_time_is_not_used(header, reason):
    with pytest.raises(ntp.Unusable, match=reason):
        ntp.parse_reply(reply(bytes(48), START_OF_TIME_NS, **header))


@pytest.mark.parametrize("year", [2026, 2037, 2100])
def test_timestamps_are_read_across_the_wrap_of_2036(year):
    unix_ns = (year - 1970) * 31_556_952 * SECOND_NS + 123_456_789
    assert ntp.parse_reply(reply(bytes(48), unix_ns)).sent_ns - unix_ns in (-1, 0)
