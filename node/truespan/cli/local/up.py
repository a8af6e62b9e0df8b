"""`truespan up`: a whole universe as child processes, in the foreground."""

import contextlib
import os
import select
import shlex
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from truespan.api.names import DEFAULT_INSTANCE
from truespan.cli.commands.flags import LOCAL_ENDPOINT
from truespan.cli.local.folder import Folder
from truespan.cli.local.manifest_watch import ManifestWatch
from truespan.cli.local.plan import Plan, Ports, make_plan
from truespan.cli.local.shape import Request, Shape
from truespan.cli.local.supervisor import stop_all
from truespan.cli.status import fetch_status
from truespan.errors import FailedPrecondition, Unavailable
from truespan.security.authority import hosts_of
from truespan.security.choice import SERVER_NAME, is_loopback, tls_folder
from truespan.security.credentials import Credentials
from truespan.server.addresses import Addresses
from truespan.spec.settings import write_settings

if TYPE_CHECKING:  # It loads the SQL parser, which most starts do without.
    from truespan.cli.local.first_database import FirstDatabase

_TURN_S = 0.1
_EXPLAIN_EVERY_S = 10.0

_HOW_TO_CONNECT = """\
ready on {endpoints}

  Point any Spanner client at any of them, {how}
  {resource} is there already.

  Console  {console}
  SQL      {truespan} sql {database}{flags}
  Status   {truespan} status{flags}
  Metrics  http://{http}/metrics
  Logs     {logs}

Ctrl-C stops it. The data stays in {folder}.
"""


def run_universe(
    path: Path,
    ports: Ports,
    request: Request,
    first: "FirstDatabase | None",
    until_input_ends: bool,
) -> None:
    folder = Folder(path)
    if certificates := tls_folder(ports.bind_host):
        ours = Credentials.read(certificates).checked_for_node(certificates)
        if (name := os.environ.get(SERVER_NAME) or ports.advertised_host) not in hosts_of(
            ours.certificate
        ):
            raise FailedPrecondition(f"the certificate in {certificates} does not name {name}")
    with folder.held(), contextlib.ExitStack() as reservations:
        previous = folder.read_shape()
        shape = request.shape(previous, lambda name: _is_drained(folder, name))
        universe = _Universe(folder, ports, reservations, shape)
        watch = None
        if request.manifest and request.declared:
            watch = ManifestWatch(request.manifest, request.encoding, request.declared, shape, _say)
        signals = _catch_signals()
        _say(f"{'resuming' if previous else 'creating'} {_describe(shape)}")
        try:
            _supervise(
                universe,
                watch,
                first,
                lambda: bool(signals) or (until_input_ends and _has_input_ended()),
            )
            _say("stopping")
        finally:
            # The timeslave goes last: a commit that is under way needs the time to finish.
            for children in (universe.plan.spanservers, [universe.plan.timeslave]):
                stop_all(children, hurried=lambda: signal.SIGINT in signals[1:])


class _Universe:
    def __init__(
        self, folder: Folder, ports: Ports, reservations: contextlib.ExitStack, shape: Shape
    ) -> None:
        self.folder = folder
        self._ports = ports
        self._reservations = reservations
        self.plan = self._prepare(shape, None)

    def grow(self, shape: Shape) -> None:
        before, self.plan = self.plan, self._prepare(shape, self.plan)
        for name, at in self.plan.addresses.items():
            if name not in before.addresses:
                _say(f"starting {name} on {at.advertised(at.client_port)}")

    def _prepare(self, shape: Shape, running: Plan | None) -> Plan:
        with contextlib.ExitStack() as reserved:
            plan = make_plan(shape, self.folder, self._ports, reserved, running)
            self.folder.write_shape(shape)
            write_settings(self.folder.settings, plan.settings)
            self._reservations.push(reserved.pop_all())
        return plan


def _is_drained(folder: Folder, name: str) -> bool:
    from truespan.cli.local.drained import is_drained  # Seldom needed, and it loads RocksDB.

    return is_drained(folder.servers / name)


def _supervise(
    universe: _Universe,
    watch: ManifestWatch | None,
    first: "FirstDatabase | None",
    should_stop: Callable[[], bool],
) -> None:
    ready, folder = False, universe.folder
    explain_at = time.monotonic() + _EXPLAIN_EVERY_S
    while not should_stop():
        plan = universe.plan
        for child in (plan.timeslave, *plan.spanservers):
            if (death := child.tend()) is None:
                continue
            if not ready and death.status > 0:
                raise FailedPrecondition(f"{death.name} could not start: {death.last_words}")
            _say(f"{death}; restarting it")
        reason = None if ready else _not_ready(plan.addresses)
        if watch and reason is None:
            watch.tend(_endpoints(plan), universe.grow)
            reason = None if watch.is_handed_over else "the placement policy is not stored yet"
        if first and not ready and reason is None and not first.install(_endpoints(plan)):
            reason = "the schema is still being applied"
        if not ready:
            if reason is None:
                ready = True
                _say(_how_to_connect(plan, folder, first.name if first else None))
            elif time.monotonic() > explain_at:
                explain_at = time.monotonic() + _EXPLAIN_EVERY_S
                _say(f"waiting: {reason}; the logs are in {folder.logs}")
        time.sleep(_TURN_S)


def _not_ready(servers: dict[str, Addresses]) -> str | None:
    """Asks every server, so that whichever one a client picks knows of all the others."""
    for name, addresses in servers.items():
        if (status := _status(addresses)) is None:
            return f"{name} does not answer"
        if not status["ready"]:
            return f"{name}: {status['reason']}"
        # A server's record from the last run has that run's ports.
        live = {server["http"] for server in status["servers"] if server["live"]}
        for other, at in servers.items():
            if at.advertised(at.http_port) not in live:
                return f"{name} has not heard from {other}"
    return None


def _status(at: Addresses) -> dict[str, Any] | None:
    try:
        return fetch_status(at.advertised(at.client_port))
    except Unavailable:
        return None


def _catch_signals() -> list[int]:
    """The signals that have asked us to stop, as they come."""
    received: list[int] = []
    wanted = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # As it is under nohup.
        wanted.append(signal.SIGHUP)
    for number in wanted:
        signal.signal(number, lambda caught, _frame: received.append(caught))
    return received


def _has_input_ended() -> bool:
    return bool(select.select([0], [], [], 0)[0]) and not os.read(0, 4096)


def _describe(shape: Shape) -> str:
    names = ", ".join(shape.names())
    return f"the universe {shape.universe!r}: {names} and a timeslave"


def _endpoints(plan: Plan) -> list[str]:
    return [at.advertised(at.client_port) for at in plan.addresses.values()]


def _how_to_connect(plan: Plan, folder: Folder, database: str | None) -> str:
    endpoints = _endpoints(plan)
    first = next(iter(plan.addresses.values()))
    certificates = tls_folder(first.bind_host)
    in_plain_text = f"in plain text:\n    export SPANNER_EMULATOR_HOST={endpoints[0]}"
    truespan, http = _own_command(), first.advertised(first.http_port)
    flags = "" if endpoints[0] == LOCAL_ENDPOINT else f" --endpoint {endpoints[0]}"
    if certificates:
        flags += f" --tls-dir {shlex.quote(str(certificates))}"
    elif not is_loopback(first.advertised_host):
        flags += " --plain-text"
    return _HOW_TO_CONNECT.format(
        how="with a client certificate." if certificates else in_plain_text,
        resource=f"The database {database}" if database else f"The instance {DEFAULT_INSTANCE}",
        console=f"{truespan} console{flags}" if certificates else f"http://{http}/",
        database=database.removeprefix(f"{DEFAULT_INSTANCE}/databases/")
        if database
        else "DATABASE",
        flags=flags,
        endpoints=", ".join(endpoints),
        truespan=truespan,
        http=http,
        logs=folder.logs,
        folder=folder.path,
    )


def _own_command() -> str:
    """How the user can run us again. After `make up`, we are not on their PATH."""
    script = Path(sys.argv[0])
    if script.suffix == ".py":
        return f"{sys.executable} -m truespan"
    return script.name if str(script.parent) in os.get_exec_path() else str(script)


def _say(text: str) -> None:
    """Unbuffered. If nobody is reading any more, that is no reason to stop a database."""
    with contextlib.suppress(OSError):
        os.write(sys.stdout.fileno(), os.fsencode(f"{text}\n"))
