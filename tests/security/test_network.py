"""The peer network while certificates change, on real sockets."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from pathlib import Path

import uvloop

from tests.support.certificates import issued, now, written
from truespan.runtime.tcp import TcpNetwork
from truespan.runtime.tls import Tls
from truespan.security.authority import new_authority
from truespan.security.credentials import Credentials
from truespan.security.roles import Role


class End:
    def __init__(self, folder: Path, credentials: Credentials) -> None:
        self._folder = written(folder, credentials)
        self._tls = Tls(folder)
        self.network = TcpNetwork(self._tls)
        self.heard: list[tuple[str, bytes]] = []
        self.network.receive_with(lambda *message: self.heard.append(message))

    def change_to(self, credentials: Credentials) -> None:
        written(self._folder, credentials)
        self._tls.refresh()


@contextlib.asynccontextmanager
async def connected(folder: Path, ours: Credentials) -> AsyncIterator[tuple[End, End, str]]:
    caller, callee = End(folder / "caller", ours), End(folder / "callee", ours)
    with contextlib.closing(caller.network), contextlib.closing(callee.network):
        yield caller, callee, f"127.0.0.1:{await callee.network.listen('127.0.0.1', 0)}"


async def until(condition: Callable[[], object], each_turn: Callable[[], object] = int) -> None:
    async with asyncio.timeout(30):
        while not condition():
            each_turn()
            await asyncio.sleep(0.005)


def test_a_renewal_replaces_the_connection_and_loses_no_message(tmp_path: Path) -> None:
    authority, sent = new_authority(now()), []

    async def run() -> None:
        async with connected(tmp_path, issued(authority, Role.NODE)) as (caller, callee, address):

            def send() -> None:
                sent.append(b"%d" % len(sent))
                caller.network.send(address, sent[-1])

            await until(lambda: callee.heard, send)
            caller.change_to(issued(authority, Role.NODE))
            await until(lambda: len(dict(callee.heard)) == 2, send)
            await until(lambda: {payload for _, payload in callee.heard} == set(sent))
            callee.network.send(callee.heard[0][0], b"a late reply")
            await until(lambda: caller.heard == [(address, b"a late reply")])

    uvloop.run(run())


def test_a_connection_ends_when_its_authority_is_dropped(tmp_path: Path, caplog) -> None:
    old, new = new_authority(now()), new_authority(now())

    async def run() -> None:
        async with connected(tmp_path, issued(old, Role.NODE, old, new)) as (caller, callee, at):
            await until(lambda: callee.heard, lambda: caller.network.send(at, b"before"))
            callee.change_to(issued(new, Role.NODE))
            await until(lambda: "no longer trusted" in caplog.text)
            await until(
                lambda: "refused our certificate" in caplog.text,
                lambda: caller.network.send(at, b"after"),
            )
            assert {payload for _, payload in callee.heard} == {b"before"}

    uvloop.run(run())
