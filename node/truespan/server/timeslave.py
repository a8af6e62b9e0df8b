"""The timeslave process: one for each host, publishing the time that its spanservers read."""

import contextlib
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass
from pathlib import Path

from truespan.runtime.clock_source import report_clock_source
from truespan.runtime.mapping import MappedFileWriter
from truespan.server.addresses import join_address
from truespan.server.monitoring import Monitoring
from truespan.server.process import Process
from truespan.server.time_source import TimeSource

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
            source = stack.enter_context(contextlib.closing(TimeSource(process)))
            timeslave = source.timeslave(segment, process.metrics)
            monitoring = Monitoring(process.metrics, timeslave.not_ready, tls=process.tls)
            stack.enter_context(monitoring.listening(self.bind_host, self.http_port))
            report_clock_source(process.metrics)
            timeslave.start()
            stack.callback(timeslave.stop)
            log.info(
                "publishing the time in %s; HTTP on %s",
                self.time_segment,
                join_address(self.bind_host, self.http_port),
            )
            yield
