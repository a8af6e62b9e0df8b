"""Three hosts in network namespaces, far from each other and near to the caller."""

import contextlib
import fcntl
import os
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed import delay_line
from tests.chaos.hosts import run
from tests.support.universe import TRUESPAN, eventually
from truespan.cli.status import fetch_status
from truespan.errors import Unavailable
from truespan.spec.settings import Seed, Settings, encode_settings

ZONES = "abc"

_TUNSETIFF, _TUN_WITHOUT_HEADER = 0x400454CA, 0x1001
_PROBE = """
import socket, statistics, sys, time
def once():
    began_s = time.perf_counter()
    socket.socket().connect_ex((sys.argv[1], 9))
    return time.perf_counter() - began_s
print(statistics.median(once() for _ in range(25)) * 1e3)
"""


class Host(NamedTuple):
    address: str
    inside: list[str]
    """The words that run a command on it."""

    def round_trip_ms(self, other: "Host") -> float:
        return float(
            subprocess.check_output([*self.inside, sys.executable, "-c", _PROBE, other.address])
        )


def _start(stack: contextlib.ExitStack, *command: object, **options: object) -> subprocess.Popen:
    words = ["setpriv", "--pdeathsig=KILL", *map(str, command)]
    stack.callback((process := stack.enter_context(subprocess.Popen(words, **options))).kill)
    return process


@contextlib.contextmanager
def far_hosts(round_trip_s: float) -> Iterator[list[Host]]:
    with contextlib.ExitStack() as stack:
        devices, hosts = [], []
        for number in range(1, len(ZONES) + 2):
            host, link = Host(f"10.78.0.{number}", []), f"far{number}"
            devices.append(device := os.open("/dev/net/tun", os.O_RDWR))
            stack.callback(os.close, device)
            fcntl.ioctl(
                device, _TUNSETIFF, struct.pack("16sH22x", link.encode(), _TUN_WITHOUT_HEADER)
            )
            if number > 1:
                keep = "unshare", "--net", "sh", "-c", "echo && exec sleep infinity"
                (holder := _start(stack, *keep, stdout=subprocess.PIPE)).stdout.readline()
                run("ip", "link", "set", link, "netns", holder.pid)
                host.inside.extend(["nsenter", f"--net=/proc/{holder.pid}/ns/net"])
                hosts.append(host)
            run(*host.inside, "ip", "address", "add", f"{host.address}/24", "dev", link)
            run(*host.inside, "ip", "link", "set", link, "mtu", 9000, "up")
            run(*host.inside, "ip", "link", "set", "lo", "up")
        line = sys.executable, "-m", delay_line.__name__, round_trip_s / 2, *devices
        _start(stack, *line, pass_fds=devices)
        yield hosts


@contextlib.contextmanager
def far_universe(hosts: list[Host]) -> Iterator[list[str]]:
    """Gives its endpoints, in the order of `ZONES`."""
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        seeds = [Seed(f"{host.address}:15001", f"{host.address}:15002") for host in hosts]
        settings = Path(folder, "settings.json")
        settings.write_bytes(encode_settings(Settings(universe="far", seeds=seeds)))
        for zone, host in zip(ZONES, hosts, strict=True):
            flags = f"--settings={settings}", f"--bind={host.address}", "--plain-text"
            flags += (f"--time-segment={folder}/{zone}.segment",)
            server = f"--name={zone}-0", f"--zone={zone}", f"--data-dir={folder}/{zone}"
            for words in ("timeslave", *flags), ("spanserver", *flags, *server):
                _start(stack, *host.inside, *TRUESPAN, *words, stderr=subprocess.DEVNULL)
        endpoints = [f"{host.address}:15000" for host in hosts]

        def is_ready() -> bool:
            with contextlib.suppress(Unavailable):
                return all(fetch_status(each)["ready"] for each in endpoints)
            return False

        eventually(is_ready, "the far zones to be ready")
        yield endpoints
