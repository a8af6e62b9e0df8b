"""The timeslave process: one for each host, publishing the time that its spanservers read."""

import contextlib
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path
from random import Random

from truespan.runtime.clock import SystemClock
from truespan.runtime.mapping import MappedFileWriter
from truespan.runtime.tcp import TcpNetwork
from truespan.server.addresses import join_address
from truespan.server.monitoring import Monitoring
from truespan.server.process import Process
from truespan.truetime.timeslave import Timeslave

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TimeslaveDaemon:
    time_segment: Path
    bind_host: str
    http_port: int

    @contextlib.asynccontextmanager
    async def serve(self, process: Process) -> AsyncIterator[None]:
        with contextlib.ExitStack() as stack:
            segment = stack.enter_context(contextlib.closing(MappedFileWriter(self.time_segment)))
            timeslave = Timeslave(
                SystemClock(),
                stack.enter_context(contextlib.closing(TcpNetwork(process.tls))),
                segment,
                lambda: [seed.time for seed in process.settings.current.seeds],
                Random(),
                process.metrics,
                process.settings.current.time.drift_ppm,
            )
            monitoring = Monitoring(
                process.metrics,
                lambda: None if timeslave.ready else "no primary time server has answered lately",
                tls=process.tls,
            )
            stack.enter_context(monitoring.listening(self.bind_host, self.http_port))
            timeslave.start()
            stack.callback(timeslave.stop)
            log.info(
                "publishing the time in %s; HTTP on %s",
                self.time_segment,
                join_address(self.bind_host, self.http_port),
            )
            yield
