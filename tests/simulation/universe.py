"""A whole universe of the real code in one process, on hosts whose every fault can be arranged."""

import asyncio
import logging
from random import Random

from prometheus_client import CollectorRegistry

from tests.simulation.checkers.convergence import loose_end
from tests.simulation.clock import SimulatedClock
from tests.simulation.disk import SimulatedDisk
from tests.simulation.loop import Process, SimulatedLoop
from tests.simulation.network import SimulatedNetwork
from tests.simulation.truetime import SimulatedRecord, SimulatedSegment, TimeChecker
from truespan.paxos.membership import ReplicaType
from truespan.placement.identity import load_identity
from truespan.placement.peers import Card
from truespan.runtime.environment import Runtime
from truespan.schema.directories import Directories
from truespan.server.node import Node
from truespan.truetime.interval import Interval, TrueTime
from truespan.truetime.reader import SegmentTime
from truespan.truetime.server import TimeServer
from truespan.truetime.timeslave import Timeslave

PEER_PORT, TIME_PORT, TIMESLAVE_PORT = 1, 2, 3


class Widened(TrueTime):
    """A wider interval is as true as a narrow one, and a lopsided one shows up more mistakes."""

    def __init__(self, truetime, host):
        self._truetime = truetime
        self._host = host

    def now(self):
        (earliest, latest), (before_ns, after_ns) = self._truetime.now(), self._host.widening_ns
        return Interval(earliest - before_ns, latest + after_ns)


class Host:
    """A machine with one spanserver and one timeslave. `node` is None while it is down."""

    def __init__(self, universe, name, zone, type):
        self.type = type
        self.is_lost = False
        self.name = name
        self.zone = zone
        self.node = self.process = self.timeslave_process = None
        self._universe = universe
        self._random = random = universe.random
        drift_ppm = random.choice([-1, 0, 1]) * universe.drift_ppm
        self.clock = SimulatedClock(universe.loop, random, drift_ppm, random.randrange(10**9))
        self.widening_ns = (0, 0)
        self._segment = SimulatedSegment()
        self.wipe()

    def wipe(self):
        self.disk = SimulatedDisk(self._random)
        self._time_record = SimulatedRecord(self._random)

    def lose(self):
        """For good."""
        self.is_lost = True
        self.crash()

    def start(self):
        if self.is_lost:
            return
        self.process = Process(self._universe.loop, self.name)
        self.process.spawn(self._run_spanserver())
        self.start_timeslave()

    def start_timeslave(self):
        if self.timeslave_process is None or not self.timeslave_process.alive:
            self.timeslave_process = Process(self._universe.loop, f"{self.name} time")
            self.timeslave_process.spawn(self._run_timeslave())

    def crash(self, lose_power=True):
        """Without a loss of power it is `kill -9`, and the kernel keeps the unsynced writes."""
        self.process.kill()
        self.node = None
        if lose_power:
            self.timeslave_process.kill()
            self.disk.crash()
            self.clock.reboot()

    def led_replicas(self):
        replicas = self.node.tablets.replicas.values() if self.node else ()
        return [replica for replica in replicas if replica.manager is not None]

    def _endpoint(self, port):
        return self._universe.network.endpoint(f"{self.name}:{port}")

    async def _run_spanserver(self):
        universe, clock, random = self._universe, self.clock, self._random
        metrics = CollectorRegistry()
        me = await load_identity(self.disk, self.name, random, self.type)
        addresses = f"{self.name}:{PEER_PORT}", f"{self.name}:{TIME_PORT}"
        time_server = TimeServer(
            me,
            clock,
            self._endpoint(TIME_PORT),
            self._time_record,
            random,
            metrics,
            universe.drift_ppm,
        )
        truetime = SegmentTime(clock, self._segment, lambda: node.universe_id)
        node = Node(
            Runtime(clock, self.disk, self._endpoint(PEER_PORT), random, metrics),
            Card(me, self.name, self.zone, *addresses, endpoint="", http="", pid=0, type=self.type),
            lambda: universe.seeds(PEER_PORT),
            Widened(universe.time_checker.watch(truetime, self.name), self),
            time_server,
            universe.schemas,
            universe.log_retention,
        )
        time_server.start()
        node.start()
        self.node = node
        universe.on_start(node)

    async def _run_timeslave(self):
        self._timeslave = Timeslave(
            self.clock,
            self._endpoint(TIMESLAVE_PORT),
            self._segment,
            lambda: self._universe.seeds(TIME_PORT),
            self._random,
            CollectorRegistry(),
            self._universe.drift_ppm,
        )
        self._timeslave.start()


class _FailOnErrorLog(logging.Handler):
    def __init__(self, loop):
        super().__init__(logging.ERROR)
        self._loop = loop

    def emit(self, record):
        self._loop.fail(
            record.exc_info[1] if record.exc_info else AssertionError(record.getMessage())
        )


class SimulatedUniverse:
    drift_ppm = 200

    def __init__(
        self, seed=0, zones=3, servers_per_zone=1, log_retention=None, types=(), schemas=None
    ):
        self.random = Random(seed)
        self.loop = SimulatedLoop()
        self.network = SimulatedNetwork(self.loop, self.random)
        self.time_checker = TimeChecker(self.loop)
        self.log_retention = log_retention
        self.schemas = schemas or Directories()
        self.types = dict(zip("abcdefg", map(ReplicaType, types), strict=False))
        self.hosts = []
        self.on_start = lambda node: None
        self._error_log = _FailOnErrorLog(self.loop)
        for zone in "abcdefg"[:zones]:
            for _ in range(servers_per_zone):
                self.add_host(zone)

    def __enter__(self):
        logging.getLogger("truespan").addHandler(self._error_log)
        return self

    def __exit__(self, *_):
        logging.getLogger("truespan").removeHandler(self._error_log)
        self.loop.close()

    @property
    def nodes(self):
        return [host.node for host in self.hosts if host.node is not None]

    @property
    def can_lose_a_disk(self):
        return (
            len({host.zone for host in self.hosts}) >= 3 and "read-only" not in self.types.values()
        )

    def add_host(self, zone):
        number = sum(host.zone == zone for host in self.hosts)
        self.hosts.append(
            Host(self, f"{zone}-{number}", zone, self.types.get(zone, ReplicaType.READ_WRITE))
        )
        self.hosts[-1].start()
        return self.hosts[-1]

    def seeds(self, port):
        return [f"{host.name}:{port}" for host in self.hosts if host.name.endswith("-0")]

    def leader_of(self, group):
        return next(h for h in self.hosts if any(r.group == group for r in h.led_replicas()))

    async def until_calm(self, within_s=60):
        deadline_s = self.loop.time() + within_s
        while True:
            expected = sum(not host.is_lost for host in self.hosts)
            trouble = loose_end(self.nodes) if len(self.nodes) == expected else "one is down"
            if trouble is None:
                return
            assert self.loop.time() < deadline_s, f"it did not converge: {trouble}"
            await asyncio.sleep(0.1)

    async def on(self, host, work):
        """Runs `work(gateway)` inside the host's spanserver. If that dies first, it gives None."""
        process = host.process
        task = self.loop.create_task(work(host.node.gateway), context=process.context.copy())
        while process.alive and not task.done():
            await asyncio.wait([task], timeout=0.5)
        return task.result() if task.done() else None

    async def on_any_server(self, work):
        while not (running := [host for host in self.hosts if host.node is not None]):
            await asyncio.sleep(0.1)
        return await self.on(self.random.choice(running), work)

    def run(self, work, host=None):
        """From a plain test: runs `work(gateway)` to its end."""
        return self.loop.run(self.on(host or self.hosts[0], work))
