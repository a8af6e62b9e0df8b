"""Three hosts on a bridge, each with a network namespace, a disk and a wall clock of its own."""

import contextlib
import json
import os
import subprocess
import threading
from pathlib import Path

from tests.support.disks import small_disk
from tests.support.isolated import is_isolated
from tests.support.universe import TRUESPAN, eventually
from truespan.cli.status import fetch_status
from truespan.errors import Unavailable
from truespan.spec.settings import Seed, Settings, encode_settings

SPANSERVER, TIMESLAVE = "spanserver", "timeslave"
_SUBNET = "10.77.0"
_RESTART_S = 0.5
_SKEW = Path(__file__).parents[1] / "support" / "skew"


def run(*command, text=None):
    subprocess.run(list(map(str, command)), input=text, text=True, check=True)


class Host:
    def __init__(self, folder, number):
        self.zone = "abc"[number - 1]
        self.name = f"{self.zone}-0"
        self.address = f"{_SUBNET}.{number}"
        self.endpoint = f"{self.address}:15000"
        self.disk = folder / self.name
        self.processes = {}
        self.held_down = set()
        self.exits = []
        """The statuses of processes that ended by themselves."""
        self._folder = folder

    @contextlib.contextmanager
    def powered(self):
        # `cat` keeps the namespace, and ends with us whatever happens.
        command = ["unshare", "--net", "sh", "-c", "echo && exec cat"]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, **pipes) as holder, small_disk(self.disk, "1g"):
            holder.stdout.readline()
            self._inside = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
            link = f"to-{self.name}"
            run("ip", "link", "add", link, "type", "veth", "peer", "eth0", "netns", holder.pid)
            run("ip", "link", "set", link, "master", "hosts", "up")
            run(*self._inside, "ip", "address", "add", f"{self.address}/24", "dev", "eth0")
            for device in ("lo", "eth0"):
                run(*self._inside, "ip", "link", "set", device, "up")
            try:
                yield self
            finally:
                self.kill(*self.processes)

    def restart_what_has_ended(self):
        for kind in {SPANSERVER, TIMESLAVE} - self.held_down:
            if process := self.processes.get(kind):
                if process.poll() is None:
                    continue
                self.exits += [process.returncode] * (process.returncode >= 0)
            self.processes[kind] = self._start(kind)

    def kill(self, *kinds):
        for kind in kinds:
            self.processes[kind].kill()
            self.processes[kind].wait()

    def drop_packets(self, sources, percent=100):
        """Those that arrive from these hosts. With none, it drops nothing any more."""
        chance = f"numgen random mod 100 < {percent}" if percent < 100 else ""
        rules = "".join(f"ip saddr {each.address} {chance} drop;" for each in sources)
        chain = f"chain arriving {{ type filter hook input priority 0; {rules} }}"
        run(
            *self._inside,
            "nft",
            "-f",
            "-",
            text=f"flush ruleset\ntable ip faults {{\n{chain}\n}}\n",
        )

    def set_wall_clock(self, offset_s):
        draft = self._folder / "skews" / "draft"
        draft.write_text(json.dumps({"wall_ns": offset_s * 10**9}))
        draft.replace(draft.with_name(self.name))

    def _start(self, kind):
        flags = [f"--settings={self._folder}/settings.json", f"--bind={self.address}"]
        flags.append(f"--time-segment={self._folder}/{self.name}.segment")
        if kind == SPANSERVER:
            flags += ["--name", self.name, "--zone", self.zone, "--data-dir", self.disk]
        paths = os.pathsep.join(filter(None, [str(_SKEW), os.getenv("PYTHONPATH")]))
        variables = {"PYTHONPATH": paths, "TRUESPAN_TEST_SKEWS": str(self._folder / "skews")}
        with (self._folder / f"{self.name}.{kind}.log").open("ab") as log:
            return subprocess.Popen(
                ["setpriv", "--pdeathsig=KILL", *self._inside, *TRUESPAN, kind, *flags],
                env=os.environ | variables,
                stdout=log,
                stderr=log,
            )


class Hosts(list):
    """While it is entered, a process that has ended is started again, unless it is held down."""

    def __init__(self, folder):
        super().__init__(Host(folder, number) for number in (1, 2, 3))
        self.lock = threading.Lock()
        self._stopping = threading.Event()
        (folder / "skews").mkdir()
        seeds = [Seed(f"{host.address}:15001", f"{host.address}:15002") for host in self]
        (folder / "settings.json").write_bytes(
            encode_settings(Settings(universe="chaos", seeds=seeds))
        )

    def __enter__(self):
        assert is_isolated(), "run this with `make chaos`, which gives it a network of its own"
        with contextlib.ExitStack() as stack:
            run("ip", "link", "add", "hosts", "up", "type", "bridge")
            stack.callback(run, "ip", "link", "delete", "hosts")
            run("ip", "address", "add", f"{_SUBNET}.254/24", "dev", "hosts")
            for host in self:
                stack.enter_context(host.powered())
            (supervisor := threading.Thread(target=self._supervise)).start()
            stack.callback(supervisor.join)
            stack.callback(self._stopping.set)
            self.wait_until_whole()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_):
        self._stack.close()

    def wait_until_whole(self):
        """Returns the servers' ids, by name."""

        def ids():
            with contextlib.suppress(Unavailable):
                status = fetch_status(self[0].endpoint)
                live = {each["name"]: each["id"] for each in status["servers"] if each["live"]}
                if (
                    status["ready"]
                    and len(live) == 3
                    and (status["placement"] or {}).get("settled")
                ):
                    return live
            return None

        return eventually(ids, "a whole universe", 120)

    def _supervise(self):
        while not self._stopping.wait(_RESTART_S):
            with self.lock:
                for host in self:
                    host.restart_what_has_ended()
