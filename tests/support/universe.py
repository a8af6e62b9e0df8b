"""A universe of real processes, run by `truespan up` exactly as a user runs it."""

import contextlib
import http.client
import os
import random
import signal
import socket
import subprocess
import sys
import textwrap
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar

import psutil

from truespan.cli.status import fetch_status
from truespan.errors import Unavailable

T = TypeVar("T")

TRUESPAN = (sys.executable, "-m", "truespan")
TIMESLAVE = "timeslave"
_CLIENT_PORTS = 16


def run_truespan(*arguments: object) -> subprocess.CompletedProcess[str]:
    command = [*TRUESPAN, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)


def patched_servers(folder: Path, code: str) -> list[str]:
    """A `truespan` command whose spanservers first run `code`."""
    guarded = f'import sys\nif "spanserver" in sys.orig_argv:\n{textwrap.indent(code, "    ")}'
    (folder / "sitecustomize.py").write_text(guarded)
    paths = os.pathsep.join(filter(None, [str(folder), os.getenv("PYTHONPATH")]))
    return ["env", f"PYTHONPATH={paths}", *TRUESPAN]


def refusal(*arguments: object) -> str:
    """The one line with which the command fails."""
    result = run_truespan(*arguments)
    assert result.returncode in (1, 2), result
    assert result.stderr.startswith("error: ") and result.stderr.count("\n") == 1, result.stderr
    return result.stderr


def eventually(check: Callable[[], T], what: str, timeout_s: float = 60) -> T:
    """The first true result of `check`. The limit is there to end a hang, not to judge speed."""
    deadline = time.monotonic() + timeout_s
    while not (result := check()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(0.05)
    return result


def http_get(address: str, path: str) -> tuple[int, str]:
    with contextlib.closing(http.client.HTTPConnection(address, timeout=30)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def free_ports(count: int = _CLIENT_PORTS) -> int:
    """The first of a run of free ports, below those that the kernel gives out by itself."""
    for _ in range(100):
        first = random.SystemRandom().randrange(20_000, 32_000)
        with contextlib.suppress(OSError):
            for port in range(first, first + count):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
            return first
    raise OSError(f"found no {count} free ports in a row")


def is_gone(process: psutil.Process) -> bool:
    """Whether it has ended, reaped or not. Its files stay open until its last thread ends."""
    try:
        return not process.is_running() or (
            process.status() == psutil.STATUS_ZOMBIE and process.num_threads() == 1
        )
    except psutil.NoSuchProcess:
        return True


class LocalUniverse:
    """`with LocalUniverse(folder, "--zones", 1) as universe:` starts one, and stops it after."""

    def __init__(self, folder: Path, *flags: object, command: Sequence[str] = TRUESPAN) -> None:
        self.folder = folder / "universe"
        self.port = free_ports()
        self.servers: dict[str, dict[str, Any]] = {}
        """Each server's entry in the status at the last start, in the order of their ports."""
        self._flags = flags
        self._command = command
        self._output = folder / "up.log"

    def __enter__(self) -> Self:
        self.start(*self._flags)
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        self.stop()
        if error_type is not None:
            print(self.logs())

    @property
    def endpoints(self) -> list[str]:
        return [server["endpoint"] for server in self.servers.values()]

    def start(self, *flags: object) -> None:
        """Returns once `truespan up` has said that it is ready."""
        arguments = map(str, ("up", "--dir", self.folder, "--port", self.port, *flags))
        with self._output.open("w") as output:
            self.supervisor = subprocess.Popen(
                [*self._command, *arguments],
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=self.folder.parent,
            )
        try:
            eventually(self._is_ready, "`truespan up` to be ready", 90)
            servers = fetch_status(f"127.0.0.1:{self.port}")["servers"]
        except BaseException:
            self.stop()
            print(self.logs())
            raise
        servers = [server for server in servers if server["endpoint"]]  # Not those left out.
        self.servers = {s["name"]: s for s in sorted(servers, key=lambda s: s["endpoint"])}

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        self.supervisor.send_signal(how)
        try:
            return self.supervisor.wait(30)
        finally:
            self.supervisor.kill()

    def output(self) -> str:
        """What `truespan up` has printed since the last start."""
        return self._output.read_text()

    def logs(self, lines: int = 40) -> str:
        files = [self._output, *sorted(self.folder.glob("logs/*.log"))]
        return "\n".join(
            "\n".join([f"--- {file.name}", *file.read_text().splitlines()[-lines:]])
            for file in files
        )

    def status(self, through: str | None = None) -> dict[str, Any]:
        """The view of that server, or else of the first that answers."""
        for name in [through] if through else self.servers:
            with contextlib.suppress(Unavailable):
                return fetch_status(self.servers[name]["endpoint"])
        raise Unavailable(f"{through or 'every server'} is silent")

    def metric(self, name: str) -> float:
        """Summed over the servers."""
        pages = (http_get(server["http"], "/metrics")[1] for server in self.servers.values())
        lines = (line.split() for page in pages for line in page.splitlines())
        return sum(float(words[1]) for words in lines if words[0] == name)

    def wait_for(
        self, condition: Callable[[dict[str, Any]], object], what: str, through: str | None = None
    ) -> dict[str, Any]:
        """The first status that meets the condition."""

        def check() -> dict[str, Any]:
            try:
                status = self.status(through)
            except Unavailable:
                return {}
            return status if condition(status) else {}

        return eventually(check, what)

    def wait_until_whole(self) -> None:
        """Until every server is ready and live, and every group has one voter in each zone."""
        zones = sorted({server["zone"] for server in self.servers.values()})

        def is_replicated(group: dict[str, Any]) -> bool:
            replicas = group["replicas"]
            return sorted(self.servers[r["server"]]["zone"] for r in replicas) == zones and all(
                r["type"] == "read-write" and r["applied"] is not None for r in replicas
            )

        def is_whole(status: dict[str, Any]) -> bool:
            live = {server["name"] for server in status["servers"] if server["live"]}
            groups = status["groups"]
            return status["ready"] and live == set(self.servers) and all(map(is_replicated, groups))

        for name in self.servers:
            self.wait_for(is_whole, f"{name} to see a whole universe", name)

    def processes(self) -> dict[str, psutil.Process]:
        """The supervisor's living children: servers by name, and `TIMESLAVE`."""
        found = {}
        for child in psutil.Process(self.supervisor.pid).children():
            with contextlib.suppress(psutil.NoSuchProcess):
                words = child.cmdline()
                if "--name" in words:
                    found[words[words.index("--name") + 1]] = child
                elif TIMESLAVE in words:
                    found[TIMESLAVE] = child
        return found

    def kill(self, *names: str) -> None:
        """`kill -9`. The supervisor will start them again."""
        processes = self.processes()
        _kill([processes[name] for name in names])

    def kill_everything(self) -> None:
        """`kill -9` of every process, the supervisor too."""
        self.supervisor.send_signal(signal.SIGSTOP)
        _kill(list(self.processes().values()))
        self.stop(signal.SIGKILL)

    @contextlib.contextmanager
    def down(self, *names: str) -> Iterator[None]:
        """`kill -9`, with no restart until the block ends."""
        with _stopped([psutil.Process(self.supervisor.pid)]):
            self.kill(*names)
            yield

    def frozen(self, *names: str) -> contextlib.AbstractContextManager[None]:
        """SIGSTOP until the block ends: their connections stay open, and nothing answers."""
        processes = self.processes()
        return _stopped([processes[name] for name in names])

    def data_folder(self, name: str) -> Path:
        return self.folder / "servers" / name

    def _is_ready(self) -> bool:
        if (code := self.supervisor.poll()) is not None:
            raise RuntimeError(f"`truespan up` exited with status {code}: {self.output()}")
        return any(line.startswith("ready") for line in self.output().splitlines())


def _kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        process.kill()
    eventually(lambda: all(map(is_gone, processes)), "killed processes to end")


@contextlib.contextmanager
def _stopped(processes: list[psutil.Process]) -> Iterator[None]:
    for process in processes:
        process.suspend()
    try:
        yield
    finally:
        for process in processes:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.resume()
