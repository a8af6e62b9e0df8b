"""The spanserver process: a node on the real disk, network and clock, behind the Spanner API."""

import contextlib
import logging
import os
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from pathlib import Path
from random import Random

from truespan.api.dispatch import Check, Dispatcher
from truespan.api.services import MAX_CALL_BYTES, Api
from truespan.console import site
from truespan.console.overview import Overview
from truespan.console.recorder import Recorder
from truespan.paxos.membership import ReplicaType
from truespan.placement.identity import load_identity
from truespan.placement.peers import Card
from truespan.runtime.clock import SystemClock
from truespan.runtime.clock_source import report_clock_source
from truespan.runtime.environment import Runtime
from truespan.runtime.rpc import ServerId
from truespan.runtime.slowest import Slowest
from truespan.runtime.tcp import TcpNetwork
from truespan.schema.directories import Directories
from truespan.server.addresses import Addresses, binding
from truespan.server.data_folder import DataFolder
from truespan.server.host_time import HostTime
from truespan.server.monitoring import Monitoring
from truespan.server.node import Node
from truespan.server.process import Process
from truespan.server.repair import Repair
from truespan.server.status_service import add_status_service
from truespan.spec.cache import CACHE_MIB
from truespan.transport.server import Server
from truespan.truetime.thread import TimeServerThread

log = logging.getLogger(__name__)

_DRAIN_S = 1.0


@dataclass(frozen=True)
class Spanserver:
    name: str
    zone: str
    data_folder: Path
    time_segment: Path
    addresses: Addresses
    type: ReplicaType = ReplicaType.READ_WRITE
    cache_mib: int = CACHE_MIB
    has_console: bool = True

    @contextlib.asynccontextmanager
    async def serve(self, process: Process) -> AsyncIterator[None]:
        """Stops in reverse: clients drain, leadership is handed over, then time and peers go."""
        at = self.addresses
        async with contextlib.AsyncExitStack() as stack:
            folder = DataFolder(self.data_folder, lambda: _has_peers(process), self.cache_mib)
            disk = process.after_loop.enter_context(contextlib.closing(folder.open()))
            process.before_crash = lambda error: folder.condemn_if_fatal(disk, error)
            network = stack.enter_context(contextlib.closing(TcpNetwork(process.tls)))
            runtime = Runtime(SystemClock(), disk, network, Random(), process.metrics)
            me = await load_identity(disk, self.name, runtime.random, self.type)
            with binding(at.bind_host, at.peer_port, "--peer-port"):
                await network.listen(at.bind_host, at.peer_port)
            time_server = stack.enter_context(self._time_server(me, folder.time_record, process))

            time = HostTime(process, self.time_segment, time_server, lambda: node.universe_id)
            stack.callback(time.stop)
            node: Node = Node(
                runtime,
                self._card(me, bool(folder.set_aside_copies())),
                lambda: [seed.peer for seed in process.settings.current.seeds],
                time.truetime,
                time.service,
                Directories(),
            )
            dispatcher = Dispatcher(process.metrics, _role_check(process))
            queries: Slowest[tuple[str, str]] = Slowest(runtime.clock.raw_ns)
            api = Api(node.gateway, node.rpc, dispatcher, process.metrics, queries)
            recorder = Recorder(
                runtime.clock, time.truetime, time.service.status, node.metrics, queries
            )
            overview = _overview(process, node, recorder)
            add_status_service(dispatcher, node, time.start(node), overview)
            clients = Server(dispatcher, MAX_CALL_BYTES)
            with binding(at.bind_host, at.client_port, "--port"):
                tls = process.tls.client_listener() if process.tls else None
                await clients.bind(at.bind_host, at.client_port, tls)
            monitoring = Monitoring(process.metrics, node.not_ready, tls=process.tls)
            if self.has_console:
                _offer_console(monitoring, node, overview)
            stack.enter_context(monitoring.listening(at.bind_host, at.http_port))

            report_clock_source(process.metrics)
            node.start()
            stack.push_async_callback(node.stop)
            stack.push_async_callback(time.hand_over)
            (repair := Repair(folder, disk, node, runtime)).start()
            stack.callback(repair.stop)
            overview.start()
            stack.callback(overview.stop)
            api.start(node.driver.is_in_charge)
            stack.callback(api.stop)
            await clients.start()
            stack.push_async_callback(api.wind_down)
            stack.push_async_callback(clients.stop, _DRAIN_S)
            log.info(
                "%s of zone %s takes clients on %s; HTTP on %s; data in %s",
                me,
                self.zone,
                at.advertised(at.client_port),
                at.advertised(at.http_port),
                self.data_folder,
            )
            yield

    def _card(self, me: ServerId, had_data: bool) -> Card:
        at = self.addresses
        return Card(
            id=me,
            name=self.name,
            zone=self.zone,
            peer=at.advertised(at.peer_port),
            time=at.advertised(at.time_port),
            endpoint=at.advertised(at.client_port),
            http=at.advertised(at.http_port),
            pid=os.getpid(),
            type=self.type,
            had_data=had_data,
        )

    @contextlib.contextmanager
    def _time_server(
        self, me: ServerId, record: Path, process: Process
    ) -> Iterator[TimeServerThread]:
        host, port = self.addresses.bind_host, self.addresses.time_port
        drift_ppm = process.settings.current.time.drift_ppm
        server = TimeServerThread(me, host, port, record, process.metrics, drift_ppm, process.tls)
        with binding(host, port, "--time-port"):
            server.start()
        try:
            yield server
        finally:
            server.stop()


def _overview(process: Process, node: Node, recorder: Recorder) -> Overview:
    settings, catalog = process.settings.current, node.gateway.catalog
    return Overview(settings, node.rpc, node.peers, catalog, node.status, recorder)


def _offer_console(monitoring: Monitoring, node: Node, overview: Overview) -> None:
    monitoring.offer_report("/status", node.status)
    monitoring.offer_report(site.DATA_PATH, overview.current)
    for path, file in site.files().items():
        monitoring.offer_file(path, *file)


def _role_check(process: Process) -> Check | None:
    if process.tls is None:
        return None
    from truespan.server.guard import Guard  # Plain text is spared its libraries.

    return Guard(process.tls, process.metrics).check


def _has_peers(process: Process) -> bool:
    """Whether a majority is left without it. Each zone has one seed."""
    return len(process.settings.current.seeds) >= 3
