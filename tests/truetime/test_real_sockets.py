"""Time servers on their real threads, with loopback TCP, real files and the real clock."""

import asyncio
import contextlib
import subprocess
import sys
from random import Random

import pytest
from prometheus_client import CollectorRegistry

from truespan.errors import DataLoss, NewerFormat
from truespan.runtime.clock import SystemClock
from truespan.runtime.mapping import MappedFileReader, MappedFileWriter
from truespan.runtime.tcp import TcpNetwork
from truespan.truetime.interval import TimeUnavailable
from truespan.truetime.ledger import Ledger, encode_ledger
from truespan.truetime.membership import Membership
from truespan.truetime.reader import SegmentTime
from truespan.truetime.segment import parse
from truespan.truetime.server import TimeView
from truespan.truetime.thread import TimeServerThread
from truespan.truetime.timeslave import Timeslave

UNIVERSE = b"u" * 16
NAMES = ("a", "b", "c")
LEDGER = encode_ledger(Ledger(UNIVERSE, "a", Membership(0, 0, NAMES)))


def server(folder, name, port=0):
    return TimeServerThread(name, "127.0.0.1", port, folder / name, CollectorRegistry(), 200)


class RealUniverse:
    def __init__(self, folder, cleanup):
        self._folder = folder
        self._cleanup = cleanup
        self._highest = 0
        self.servers = {}
        for name in NAMES:
            self.start_server(name)
        self.introduce()
        self.readers = [self._start_host(folder / f"segment-{host}") for host in range(2)]

    def start_server(self, name):
        self.servers[name] = server(self._folder, name)
        self.servers[name].start()
        self._cleanup.callback(self.servers[name].stop)

    def introduce(self):
        self.addresses = {name: f"127.0.0.1:{each.port}" for name, each in self.servers.items()}
        for each in self.servers.values():
            each.configure(TimeView(UNIVERSE, NAMES, NAMES, self.addresses))

    async def follow_epoch_above(self, epoch):
        """Reads on both hosts, checking the order of all readings, until both have moved on."""
        async with asyncio.timeout(60):
            while min(self._epoch_of_reading(*reader) for reader in self.readers) <= epoch:
                await asyncio.sleep(0.002)
        return self._epoch_of_reading(*self.readers[0])

    def _epoch_of_reading(self, truetime, segment):
        try:
            earliest, latest = truetime.now()
        except TimeUnavailable:
            return 0
        assert latest > self._highest
        self._highest = max(self._highest, earliest)
        return parse(segment.read()).sample.epoch

    def _start_host(self, path):
        network, clock = TcpNetwork(), SystemClock()
        timeslave = Timeslave(
            clock,
            network,
            MappedFileWriter(path),
            lambda: list(self.addresses.values()),
            Random(0),
            CollectorRegistry(),
            200,
        )
        timeslave.start()
        self._cleanup.callback(network.close)
        self._cleanup.callback(timeslave.stop)
        segment = MappedFileReader(path)
        return SegmentTime(clock, segment, lambda: UNIVERSE), segment


def test_time_stays_in_order_through_a_failover_and_a_restart_on_new_ports(tmp_path):
    async def scenario():
        with contextlib.ExitStack() as cleanup:
            universe = RealUniverse(tmp_path, cleanup)
            first = await universe.follow_epoch_above(0)
            while (primary := universe.servers["a"].status().primary) is None:
                await asyncio.sleep(0.01)
            universe.servers[primary].stop()
            second = await universe.follow_epoch_above(first)
            for name in NAMES:
                universe.servers[name].stop()
                universe.start_server(name)
            universe.introduce()
            assert await universe.follow_epoch_above(second) > second

    asyncio.run(scenario())


def test_a_port_in_use_is_an_error_from_start(tmp_path):
    first = server(tmp_path, "a")
    first.start()
    try:
        second = server(tmp_path, "b", first.port)
        with pytest.raises(OSError, match="in use"):
            second.start()
        second.stop()
    finally:
        first.stop()


@pytest.mark.parametrize(
    ("record", "error", "reason"),
    [
        (b"", DataLoss, "damaged"),
        (LEDGER[:-1] + b"?", DataLoss, "damaged"),
        (LEDGER[:11] + b"\2" + LEDGER[12:], NewerFormat, "upgrade"),
    ],
    ids=["empty", "altered", "newer"],
)
def test_an_unusable_record_is_an_error_from_start(tmp_path, record, error, reason):
    (tmp_path / "a").write_bytes(record)
    with pytest.raises(error, match=reason):
        server(tmp_path, "a").start()


DOOMED = """
import pathlib, sys, time
from prometheus_client import CollectorRegistry
from truespan.truetime.server import TimeView
from truespan.truetime.thread import TimeServerThread
server = TimeServerThread("b", "127.0.0.1", 0, pathlib.Path(sys.argv[1]), CollectorRegistry(), 200)
server.start()
server.configure(TimeView(b"u" * 16, ("b",), None, {}))
time.sleep(60)
"""


@pytest.mark.parametrize(
    ("record", "reason"), [("missing/b", "No such file"), ("a", "belongs to a of universe")]
)
def test_a_record_that_cannot_be_written_or_is_not_ours_stops_the_process(tmp_path, record, reason):
    (tmp_path / "a").write_bytes(LEDGER)
    command = [sys.executable, "-c", DOOMED, tmp_path / record]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.returncode == 70
    assert reason in result.stderr


def test_the_timeslave_loads_neither_grpc_nor_rocksdb():
    script = "import sys, truespan.truetime.timeslave; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"grpc", "rocksdict"} & set(modules)
