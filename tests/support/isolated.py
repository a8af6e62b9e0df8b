"""`python -m tests.support.isolated COMMAND` runs it in a network namespace with only loopback.

Spanner's clients call Google and cloud metadata hosts unless told not to. Here they cannot.
"""

import fcntl
import os
import socket
import struct
import sys
from collections.abc import Sequence
from typing import NoReturn

import psutil

NO_LOOKUPS = {
    "SPANNER_DISABLE_BUILTIN_METRICS": "true",
    "METADATA_SERVER_DETECTION": "none",
    "NO_GCE_CHECK": "true",
    "GOOGLE_SPANNER_ENABLE_DIRECT_ACCESS": "false",
}
"""The environment in which the clients do not try."""

_INSIDE = "--inside"
_SIOCSIFFLAGS, _IFF_UP = 0x8914, 1


def is_isolated() -> bool:
    return all(
        name == "lo" or address.family not in (socket.AF_INET, socket.AF_INET6)
        for name, addresses in psutil.net_if_addrs().items()
        for address in addresses
    )


def isolated(command: Sequence[str]) -> list[str]:
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    return ["unshare", "--net", *as_root, sys.executable, "-m", __spec__.name, _INSIDE, *command]


def _run(command: Sequence[str]) -> NoReturn:
    if command[0] == _INSIDE:
        with socket.socket() as control:
            fcntl.ioctl(control, _SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", _IFF_UP))
        command = command[1:]
    else:
        command = isolated(command)
    direct = {name: text for name, text in os.environ.items() if "_proxy" not in name.lower()}
    os.execvpe(command[0], command, direct | NO_LOOKUPS)


if __name__ == "__main__":
    _run(sys.argv[1:])
