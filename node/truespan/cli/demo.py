"""`truespan demo`: `verify`'s workloads on a throwaway universe, with faults and a commentary."""

import asyncio
import contextlib
import os
import signal
import tempfile
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

from truespan.api.messages import timestamp
from truespan.cli.verify import judge, noted_signals, until_signalled
from truespan.client.connection import Connection, database_path
from truespan.client.database import Client
from truespan.client.throwaway import Throwaway, throwaway_universe
from truespan.client.universe import UniverseClient
from truespan.errors import Internal, Unavailable
from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS
from truespan.security.channel import Access
from truespan.server.universe_protocol import Row
from truespan.verify import scratch
from truespan.verify.client import Mode
from truespan.verify.history import Outcome
from truespan.verify.recorder import Recorder

T = TypeVar("T")

_DATABASE = "bank"
_TABLES = ("Checking", "Savings")
_CLIENTS = 4
_PATIENCE_S = 60
_POLL_S = 0.1


def run_demo(step_s: int) -> int:
    """The exit status, as `verify` gives it."""
    signals = noted_signals(second_kills=False)
    _heading("Starting three zones, each a process with its own copy of the data")
    with (
        tempfile.TemporaryDirectory(prefix="truespan-demo-") as folder,
        throwaway_universe(Path(folder), zones=3) as universe,
        Access().in_use(),
        Connection(universe.endpoints, _PATIENCE_S) as connection,
    ):
        made = scratch.create(connection, database_path(_DATABASE))
        tour = _Tour(universe, Client(connection, made.database), step_s)
        recorder = asyncio.run(until_signalled(signals, tour.run(made)))
    _heading("The verdict, from the history of every transaction")
    status = judge(recorder, None)
    print("\nThat universe is gone. `truespan up` runs one that keeps its data.")
    return status


class _Tour:
    def __init__(self, universe: Throwaway, client: Client, step_s: int) -> None:
        self._endpoints, self._supervisor = universe
        self._client = client
        self._step_s = step_s

    async def run(self, made: scratch.Scratch) -> Recorder:
        status = await self._status_once(_is_whole)
        _say(f"Watch it at http://{status['servers'][0]['http']}/")
        async with scratch.connected(self._endpoints, made) as client:
            recorder = Recorder(client)
            await scratch.exercise(recorder, _CLIENTS, lambda: self._steps(recorder), _PATIENCE_S)
        return recorder

    async def _steps(self, recorder: Recorder) -> None:
        _heading(f"{_CLIENTS} clients transfer money, and race to break other rules")
        for table in _TABLES:
            place = await self._locate(table)
            _say(f"{table} is in Paxos group {place['group']}, led by {place['leader']}")
        await asyncio.sleep(self._step_s)
        _say(f"{len(_commit_times_ns(recorder, 0)):,} commits so far")
        then_ns = await self._now_ns()
        then = await self._balances(then_ns)
        _say(f"At {timestamp(then_ns).ToJsonString()} the balances are {_books(then)}")

        place = await self._locate(_TABLES[0])
        _heading(f"kill -9 of {place['leader']}, the leader of {_TABLES[0]}")
        await self._kill(recorder, place["leader"], lambda s: _leader_of(place["group"], s))

        primary = (await self._status_once(_is_whole))["time"]["primary"]
        _heading(f"kill -9 of {primary}, the primary time server")
        await self._kill(recorder, primary, lambda status: status["time"]["primary"])
        epsilon_ns = await self._ask(lambda client: client.time()["epsilon_ns"])
        _say(f"The clock is now uncertain by {epsilon_ns / MILLISECOND_NS:.2f} ms")

        _heading("A read in the past, which takes no locks")
        _say(f"Now: {_books(await self._balances(await self._now_ns()))}")
        again = await self._balances(then_ns)
        _say(f"At {timestamp(then_ns).ToJsonString()}: {_books(again)}")
        if again != then:
            raise Internal("the past has changed, which is a fault in Truespan")
        _say("That is just what they were before either kill")

    async def _kill(
        self, recorder: Recorder, name: str, holder: Callable[[dict[str, Any]], str | None]
    ) -> None:
        before = await self._status_once(_is_whole)
        [pid] = [server["pid"] for server in before["servers"] if server["name"] == name]
        self._supervisor.send_signal(signal.SIGSTOP)  # Or it would restart the server at once.
        try:
            killed_ns = recorder.elapsed_ns()
            os.kill(pid, signal.SIGKILL)
            successor = holder(await self._status_once(lambda s: holder(s) not in (None, name)))
            took_s = (recorder.elapsed_ns() - killed_ns) / SECOND_NS
            _say(f"{successor} has taken over, {took_s:.1f} s later")
            await asyncio.sleep(self._step_s)
        finally:
            self._supervisor.send_signal(signal.SIGCONT)
        times_ns = [killed_ns, *_commit_times_ns(recorder, killed_ns), recorder.elapsed_ns()]
        gap_s = max(later - earlier for earlier, later in pairwise(times_ns)) / SECOND_NS
        _say(f"{len(times_ns) - 2:,} commits without it; the longest gap was {gap_s:.1f} s")
        await self._status_once(_is_whole)
        _say(f"{name} has restarted from its disk")

    async def _balances(self, at_ns: int) -> list[int]:
        snapshot = {"single_use": {"read_only": {"read_timestamp": timestamp(at_ns)}}}

        def read() -> list[int]:
            queries = (f"SELECT Balance FROM {table} ORDER BY Id" for table in _TABLES)
            return [int(n) for sql in queries for [n] in self._client.execute(sql, snapshot).rows]

        return await asyncio.to_thread(read)

    async def _now_ns(self) -> int:
        return int(await self._ask(lambda client: client.time()["latest_ns"])) // 1_000 * 1_000

    async def _locate(self, table: str) -> dict[str, Any]:
        def locate(client: UniverseClient) -> dict[str, Any] | None:
            return place if (place := client.locate(Row(_DATABASE, table)))["leader"] else None

        return await self._ask(locate)

    async def _status_once(self, holds: Callable[[dict[str, Any]], bool]) -> dict[str, Any]:
        return await self._ask(lambda client: now if holds(now := client.status()) else None)

    async def _ask(self, question: Callable[[UniverseClient], T | None]) -> T:
        """Of each server in turn, until one has an answer."""
        give_up_s = time.monotonic() + _PATIENCE_S
        while time.monotonic() < give_up_s:
            for endpoint in self._endpoints:
                with contextlib.suppress(Unavailable):
                    if answer := await asyncio.to_thread(question, UniverseClient(endpoint)):
                        return answer
            await asyncio.sleep(_POLL_S)
        raise Unavailable(f"the demo's universe has not recovered in {_PATIENCE_S} s")


def _is_whole(status: dict[str, Any]) -> bool:
    is_live = all(server["live"] for server in status["servers"])
    return bool(status["ready"] and is_live and status["time"]["primary"])


def _leader_of(id: int, status: dict[str, Any]) -> str | None:
    return next((group["leader"] for group in status["groups"] if group["id"] == id), None)


def _commit_times_ns(recorder: Recorder, since_ns: int) -> list[int]:
    done = (t for t in recorder.history if t.outcome is Outcome.DONE and t.mode is Mode.READ_WRITE)
    return sorted(t.finished_ns for t in done if t.finished_ns and t.finished_ns > since_ns)


def _books(balances: list[int]) -> str:
    return f"{' '.join(map(str, balances))}, {sum(balances)} in all"


def _heading(text: str) -> None:
    print(f"\n== {text}", flush=True)


def _say(text: str) -> None:
    print(text, flush=True)
