"""What every long-running process has: a log, its settings, metrics, and a way to end."""

import asyncio
import contextlib
import functools
import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import prometheus_client as prometheus
import uvloop

from truespan.runtime.tasks import FATAL, Tasks
from truespan.security.choice import tls_folder
from truespan.server.settings_file import SettingsFile

if TYPE_CHECKING:
    from truespan.runtime.tls import Tls

log = logging.getLogger(__name__)

_OBJECTS_BETWEEN_COLLECTIONS = 30_000
"""More than the calls in flight hold, or each would be walked and promoted before it ended."""


class Process:
    def __init__(self, settings: SettingsFile, tls: "Tls | None" = None) -> None:
        self.settings = settings
        self.tls = tls
        self.after_loop = contextlib.ExitStack()
        """Closes what a cancelled task may touch until the loop's last turn."""
        self.before_crash: Callable[[BaseException], None] = lambda error: None
        self.metrics = prometheus.CollectorRegistry()
        prometheus.ProcessCollector(registry=self.metrics)
        prometheus.Info("truespan_build", "The release that runs.", registry=self.metrics).info(
            {"version": metadata.version("truespan")}
        )
        if tls is not None:
            prometheus.Gauge(
                "truespan_certificate_expiry_timestamp_seconds",
                "When this process's certificate expires.",
                registry=self.metrics,
            ).set_function(
                lambda: tls.current.credentials.certificate.not_valid_after_utc.timestamp()
            )


Service = Callable[[Process], contextlib.AbstractAsyncContextManager[None]]
"""Starts on entry and stops on exit."""


def run_process(service: Service, settings_path: Path, bind_host: str = "localhost") -> None:
    """Runs the service until SIGTERM or SIGINT."""
    _configure_logging()
    prometheus.disable_created_metrics()  # type: ignore[no-untyped-call]
    process = Process(SettingsFile(settings_path), _load_tls(bind_host))
    with process.after_loop:
        try:
            uvloop.run(_run(service, process))
        except Exception as error:
            process.before_crash(error)
            raise
    log.info("stopped")


def _load_tls(bind_host: str) -> "Tls | None":
    if (folder := tls_folder(bind_host)) is None:
        return None
    from truespan.runtime.tls import Tls  # Its library takes 8 MB, which plain text is spared.

    return Tls(folder)


async def _run(service: Service, process: Process) -> None:
    loop = asyncio.get_running_loop()
    loop.set_exception_handler(functools.partial(_handle_exception, process))
    # The loop would list each generator, only to close it at exit. A read makes ten.
    sys.set_asyncgen_hooks(firstiter=None)
    signals: asyncio.Queue[signal.Signals] = asyncio.Queue()
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, signals.put_nowait, number)
    tasks = Tasks()
    tasks.spawn(process.settings.watch())
    tasks.spawn(_collect_young_garbage())
    if process.tls is not None:
        tasks.spawn(process.tls.watch())
    async with service(process):
        gc.freeze()  # Or each full collection walks every module, with all threads stopped.
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 5, 5)
        log.info("stopping on %s", (await signals.get()).name)
    tasks.cancel()


async def _collect_young_garbage() -> None:
    """The collector goes by the count of objects, and a few can hold a whole request."""
    while True:
        await asyncio.sleep(1)
        gc.collect(1)


def _handle_exception(
    process: Process, loop: asyncio.AbstractEventLoop, context: dict[str, Any]
) -> None:
    if context.get(FATAL):
        with contextlib.suppress(OSError):
            process.before_crash(context["exception"])
        _crash(context["message"], context["exception"])
    loop.default_exception_handler(context)


def _crash(message: str, error: BaseException) -> NoReturn:
    """Ends at once: a clean stop would run more code on state that cannot be trusted."""
    log.error("%s", message, exc_info=error)
    log.critical("stopping because %s: %s: %s", message, type(error).__name__, error)
    os._exit(os.EX_SOFTWARE)


def _configure_logging() -> None:
    formatter = logging.Formatter(
        "%(asctime)s.%(msecs)03dZ %(levelname)-7s %(name)s: %(message)s", "%Y-%m-%d %H:%M:%S"
    )
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logging.basicConfig(handlers=[handler])
    # Libraries stay at WARNING.
    debug = os.environ.get("TRUESPAN_DEBUG", "") not in ("", "0")
    logging.getLogger("truespan").setLevel(logging.DEBUG if debug else logging.INFO)
