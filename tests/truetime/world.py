"""A simulated universe of nothing but time: on each host a server, a timeslave, a reader."""

import asyncio
import contextlib
from random import Random

from prometheus_client import CollectorRegistry

from tests.simulation.clock import START_OF_TIME_NS, SimulatedClock
from tests.simulation.loop import Process, SimulatedLoop
from tests.simulation.network import SimulatedNetwork
from tests.simulation.truetime import SimulatedRecord, SimulatedSegment, TimeChecker
from truespan.truetime.interval import TimeUnavailable
from truespan.truetime.ledger import decode_ledger
from truespan.truetime.reader import SegmentTime
from truespan.truetime.server import TimeServer, TimeView
from truespan.truetime.timeslave import Timeslave

UNIVERSE_ID = b"simulated-cosmos"
_LOOK_EVERY_S = 0.1


class _AnnouncedSegment(SimulatedSegment):
    def __init__(self, on_write):
        super().__init__()
        self._on_write = on_write

    def write(self, offset, data):
        super().write(offset, data)
        if len(data) == 4:  # The sequence, which ends a publication.
            self._on_write()


class Host:
    def __init__(self, world, name):
        self.world = world
        self.name = name
        drift_ppm = world.random.choice([-world.drift_ppm, world.drift_ppm])
        self.clock = SimulatedClock(world.loop, world.random, drift_ppm)
        self.segment = _AnnouncedSegment(lambda: world.on_publication(self))
        self.server_process = self.timeslave_process = None
        self.is_suspended = False
        self.outages = 0
        self.disks = 0
        self.port = 1
        self.replace_disk()
        self.restart_reader()

    def replace_disk(self):
        self.kill_server()
        self.disks += 1
        self.id = f"{self.name}{self.disks}"
        self.record = SimulatedRecord(self.world.random)

    def start(self):
        self.start_server()
        self.start_timeslave()

    def start_server(self):
        self.kill_server()
        world, self.server_metrics = self.world, CollectorRegistry()
        world.addresses[self.id] = f"{self.name}:{self.port}"
        self.server_process = Process(world.loop, self.id)
        network = self.server_process.context.run(world.network.endpoint, world.addresses[self.id])
        self.server = TimeServer(
            self.id, self.clock, network, self.record, *self._surroundings(self.server_metrics)
        )
        self.server_process.spawn(self._run_server(self.server))

    def start_timeslave(self):
        self.kill_timeslave()
        world, self.timeslave_metrics = self.world, CollectorRegistry()
        self.timeslave_process = Process(world.loop, f"{self.name}-timeslave")
        network = self.timeslave_process.context.run(world.network.endpoint, f"{self.name}:0")
        self.timeslave = Timeslave(
            self.clock,
            network,
            self.segment,
            world.seed_addresses,
            *self._surroundings(self.timeslave_metrics),
        )
        world.loop.call_soon(self.timeslave.start, context=self.timeslave_process.context)

    def kill_server(self):
        if self.server_process:
            self.server_process.kill()

    def kill_timeslave(self):
        if self.timeslave_process:
            self.timeslave_process.kill()

    def power_off(self):
        self.kill_server()
        self.kill_timeslave()
        self.clock.reboot()
        self.restart_reader()

    def restart_reader(self):
        truetime = SegmentTime(self.clock, self.segment, lambda: UNIVERSE_ID)
        self.truetime = self.world.checker.watch(truetime, self.name)

    def suspend(self, seconds):
        processes = (self.server_process, self.timeslave_process)
        wake, self.is_suspended = self.clock.suspend(), True
        for process in processes:
            process.pause()
        self.world.run(seconds)
        wake()
        self.is_suspended = False
        self.read()  # Before any of its processes could have noticed.
        for process in processes:
            process.resume()

    def on_server(self, work, *arguments):
        self.world.loop.call_soon(work, *arguments, context=self.server_process.context)

    def nominate(self, successor, at_once):
        successor_id = successor and successor.id
        self.on_server(self.server.nominate, successor_id, at_once, self.server.status().epoch)

    def violations(self, kind):
        labels = {"kind": kind}
        return self.timeslave_metrics.get_sample_value("sla_tester_violation_count_total", labels)

    def read(self):
        if self.is_suspended:
            return None
        try:
            return self.truetime.now()
        except TimeUnavailable:
            self.outages += 1
            return None

    @property
    def stored_voters(self):
        return set(decode_ledger(self.record.value).membership.voters)

    def _surroundings(self, metrics):
        return Random(self.world.random.random()), metrics, self.world.drift_ppm

    async def _run_server(self, server):
        world = self.world
        server.start()
        while True:
            voters = world.opinions.get(self.name, world.voters)
            server.configure(TimeView(UNIVERSE_ID, world.founders, voters, dict(world.addresses)))
            await asyncio.sleep(0.3)


class World:
    def __init__(self, seed, hosts="abc", founders="abc", drift_ppm=200):
        self.random = Random(seed)
        self.drift_ppm = drift_ppm
        self.loop = SimulatedLoop()
        self.network = SimulatedNetwork(self.loop, self.random)
        self.checker = TimeChecker(self.loop)
        self.addresses = {}
        self.hosts = {name: Host(self, name) for name in hosts}
        self.seeds = hosts
        self.founders = self.voters = self.ids(founders)
        self.opinions = {}  # Hosts whose idea of the root group's voters is not `voters`.
        for host in self:
            host.start()
        self.loop.call_soon(self._keep_looking)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.loop.close()

    def __iter__(self):
        return iter(self.hosts.values())

    def __getitem__(self, name):
        return self.hosts[name]

    def ids(self, names):
        return tuple(self[name].id for name in names)

    def others(self, host):
        return [other for other in self if other is not host]

    def seed_addresses(self):
        return [self.addresses[id] for id in self.ids(self.seeds) if id in self.addresses]

    def run(self, seconds):
        self.loop.run(asyncio.sleep(seconds))

    def run_until(self, condition, within_s):
        deadline_s = self.loop.time() + within_s
        while not condition():
            assert self.loop.time() < deadline_s, f"not so within {within_s} simulated seconds"
            self.run(0.02)

    def settle(self, within_s=1.0):
        """Waits until every host has time, and counts outages from then on."""
        self.run_until(lambda: all(host.read() for host in self), within_s)
        for host in self:
            host.outages = 0

    @property
    def primary(self):
        running = (h for h in self if h.server_process.alive and not h.server_process.paused)
        return next((host for host in running if host.server.status().primary == host.id), None)

    def utc_error_ns(self, host):
        earliest, latest = host.read()
        return (earliest + latest) // 2 - START_OF_TIME_NS - self.loop.now_ns

    def on_publication(self, publisher):
        # Bounds only spread as they age, so two samples come closest when the later one appears.
        fresh = SegmentTime(publisher.clock, publisher.segment, lambda: UNIVERSE_ID)
        with contextlib.suppress(TimeUnavailable):  # The SLA tester may have withdrawn it.
            self.checker.observe(fresh.now(), publisher.name)
        for host in self.others(publisher):
            host.read()

    def _keep_looking(self):
        for host in self:
            host.read()
        self.loop.call_later(_LOOK_EVERY_S, self._keep_looking)
