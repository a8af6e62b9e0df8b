"""etcd's side of each comparison: three members, with its default settings."""

import contextlib
import shutil
import subprocess
import tempfile
import urllib.error
from collections.abc import Iterator, Sequence
from pathlib import Path

import psutil

from benchmarks.load import KEY, VALUE, Work
from tests.support.universe import eventually, free_ports, http_get

_LENGTH_DELIMITED = 2


def _field(number: int, body: bytes | str) -> bytes:
    """Its requests are three strings at most, which is not worth a protobuf compiler."""
    body = body.encode() if isinstance(body, str) else body
    assert len(body) < 128
    return bytes([number << 3 | _LENGTH_DELIMITED, len(body)]) + body


class Etcd:
    def __init__(self, endpoints: list[str], processes: list[psutil.Process]) -> None:
        self.endpoints = endpoints
        self.processes = processes

    def leader_endpoint(self) -> str | None:
        for endpoint in self.endpoints:
            with contextlib.suppress(urllib.error.URLError, OSError):
                if "\netcd_server_is_leader 1" in http_get(endpoint, "/metrics")[1]:
                    return endpoint
        return None

    def commit(self, rows: int, keys: int) -> Work:
        put = _field(1, KEY) + _field(2, VALUE)
        if rows == 1:
            return Work("/etcdserverpb.KV/Put", [put], keys)
        return Work("/etcdserverpb.KV/Txn", [_field(2, _field(2, put)) * rows], keys - rows + 1)

    def read(self, keys: int) -> Work:
        return Work("/etcdserverpb.KV/Range", [_field(1, KEY)], keys, 1, len(VALUE))

    def scan(self, rows: int, keys: int) -> Work:
        span = _field(1, KEY) + _field(2, KEY)
        return Work("/etcdserverpb.KV/Range", [span], keys - rows + 1, rows, rows * len(VALUE))


@contextlib.contextmanager
def etcd_cluster(
    hosts: Sequence[tuple[str, list[str]]] = (("127.0.0.1", []),) * 3,
) -> Iterator[Etcd]:
    """Each host is its address, and the words that run a command on it."""
    assert shutil.which("etcd"), "install etcd; on Debian, the package etcd-server"
    port = free_ports()
    clients = [f"{host}:{port + 2 * at}" for at, (host, _) in enumerate(hosts)]
    peers = [f"http://{host}:{port + 2 * at + 1}" for at, (host, _) in enumerate(hosts)]
    members = ",".join(f"m{at}={peer}" for at, peer in enumerate(peers))
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        processes = []
        for at, (_, inside) in enumerate(hosts):
            flags = {
                "name": f"m{at}",
                "data-dir": Path(folder, f"m{at}"),
                "initial-cluster": members,
                **dict.fromkeys(["listen-peer-urls", "initial-advertise-peer-urls"], peers[at]),
                "listen-client-urls": f"http://{clients[at]}",
                "advertise-client-urls": f"http://{clients[at]}",
            }
            command = [*inside, "etcd", *(f"--{name}={value}" for name, value in flags.items())]
            process = stack.enter_context(psutil.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
            processes.append(process)
        cluster = Etcd(clients, processes)
        eventually(cluster.leader_endpoint, "etcd to elect a leader")
        yield cluster
