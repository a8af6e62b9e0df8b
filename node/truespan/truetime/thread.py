"""The real time server, on a thread and event loop of its own, so that load does not become ε."""

import asyncio
import contextlib
import logging
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from random import Random
from typing import TYPE_CHECKING, Any

import uvloop
from prometheus_client import CollectorRegistry

from truespan.runtime.clock import SystemClock
from truespan.runtime.record import FileRecord
from truespan.runtime.rpc import ServerId
from truespan.runtime.tasks import FATAL, report_fatal
from truespan.runtime.tcp import TcpNetwork
from truespan.truetime.server import TimeServer, TimeStatus, TimeView

if TYPE_CHECKING:
    from truespan.runtime.tls import Tls

log = logging.getLogger(__name__)

# A poll waits this long for the GIL when the database holds it. Python's default is 5 ms.
_SWITCH_INTERVAL_S = 0.001


class TimeServerThread:
    def __init__(
        self,
        me: ServerId,
        bind_host: str,
        port: int,
        record_path: Path,
        metrics: CollectorRegistry,
        drift_ppm: int,
        tls: "Tls | None" = None,
    ) -> None:
        self.port = port
        """After `start`, the port in use, even if 0 was asked for."""
        self._bind_host = bind_host
        self._network = TcpNetwork(tls)
        self._server = TimeServer(
            me, SystemClock(), self._network, FileRecord(record_path), Random(), metrics, drift_ppm
        )
        self._thread = threading.Thread(target=self._run, name="time-server", daemon=True)
        self._started: Future[None] = Future()
        self._stopping = asyncio.Event()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._view: TimeView | None = None

    def start(self) -> None:
        """Raises `OSError` if the port is taken, `FailedPrecondition` if the record is unusable."""
        sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL_S))
        self._thread.start()
        self._started.result()

    def stop(self) -> None:
        loop, self._loop = self._loop, None
        if loop is not None:
            loop.call_soon_threadsafe(self._stopping.set)
            self._thread.join()

    def configure(self, view: TimeView) -> None:
        view = TimeView(view.universe_id, view.founders, view.voters, dict(view.addresses))
        if view == self._view:
            return
        self._view = view
        self._soon(self._apply_view)

    def nominate(self, successor: ServerId | None, at_once: bool, epoch: int) -> None:
        self._soon(lambda: self._server.nominate(successor, at_once, epoch))

    def prepare_to_stop(self) -> None:
        self._soon(self._server.prepare_to_stop)

    def status(self) -> TimeStatus:
        return self._server.status()

    def _soon(self, work: Callable[[], None]) -> None:
        if (loop := self._loop) is not None:
            with contextlib.suppress(RuntimeError):  # The loop has just closed.
                loop.call_soon_threadsafe(work)

    def _run(self) -> None:
        try:
            uvloop.run(self._serve())
        except BaseException as error:
            if self._started.done():
                os._exit(_report_crash("the time server failed", error))
            self._started.set_exception(error)

    async def _serve(self) -> None:
        loop = asyncio.get_running_loop()
        loop.set_exception_handler(_handle_exception)
        try:
            self.port = await self._network.listen(self._bind_host, self.port)
            self._server.start()
            self._loop = loop
            self._apply_view()
            self._started.set_result(None)
            await self._stopping.wait()
        finally:
            self._server.stop()
            self._network.close()

    def _apply_view(self) -> None:
        try:
            if self._view is not None:
                self._server.configure(self._view)
        except Exception as error:
            report_fatal("the time server cannot start", error)


def _handle_exception(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    if context.get(FATAL):
        os._exit(_report_crash(context["message"], context["exception"]))
    loop.default_exception_handler(context)


def _report_crash(message: str, error: BaseException) -> int:
    log.critical("stopping because %s: %s", message, error, exc_info=error)
    return os.EX_SOFTWARE
