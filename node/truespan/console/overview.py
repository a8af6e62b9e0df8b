"""All that the console shows, from whichever servers answer."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
from msgspec.structs import asdict

from truespan.console.ranges import Ranges
from truespan.console.recorder import LISTED, WINDOW_S, Activity, Recorder
from truespan.errors import TruespanError
from truespan.placement.database import Database
from truespan.placement.identity import name_of
from truespan.placement.peers import Peers
from truespan.runtime.rpc import Method, Rpc, ServerId
from truespan.runtime.slowest import merged
from truespan.runtime.tasks import Tasks
from truespan.schema.key_names import name_key
from truespan.spec.settings import Settings
from truespan.tablet.metrics import ABORT_COST_NS
from truespan.transaction.catalog import Catalog

Json = dict[str, Any]

_ACTIVITY = Method("console.activity", int, Activity)
_ANSWER_WITHIN_S = 1.0
_REUSED_FOR_S = 1.0
_SERVERS_IN_FULL_DETAIL = 8


class Overview:
    def __init__(
        self,
        settings: Settings,
        rpc: Rpc,
        peers: Peers,
        catalog: Catalog,
        status: Callable[[], Awaitable[Json]],
        recorder: Recorder,
    ) -> None:
        self._settings = settings
        self._rpc = rpc
        self._peers = peers
        self._catalog = catalog
        self._status = status
        self._recorder = recorder
        self._ranges = Ranges()
        self._tasks = Tasks()
        self._turn = asyncio.Lock()
        self._latest: tuple[float, Json] | None = None
        self._databases: list[Database] | None = None

    def start(self) -> None:
        self._rpc.serve(_ACTIVITY, self._recorder.activity)
        self._tasks.spawn(self._recorder.run())

    def stop(self) -> None:
        self._tasks.cancel()

    async def current(self, _request: None = None) -> Json:
        """However many people watch, the other servers are asked once a second at most."""
        now = asyncio.get_running_loop().time
        async with self._turn:
            if self._latest is None or now() > self._latest[0] + _REUSED_FOR_S:
                gathered = await self._gather()
                self._latest = now(), gathered
            return self._latest[1]

    async def _gather(self) -> Json:
        step_s = 1 + len(self._peers.live()) // _SERVERS_IN_FULL_DETAIL
        status, answers, _ = await asyncio.gather(
            self._status(), self._activities(step_s), self._refresh_databases()
        )
        databases = self._databases or []
        ranges, left_out = await self._ranges.named(databases)
        queries = merged((each.queries for each in answers.values()), LISTED)
        contested = merged((each.conflicts for each in answers.values()), LISTED, ABORT_COST_NS)
        conflicts = []
        for (key, is_range), tally in contested.items():
            await asyncio.sleep(0)  # Each may need another schema decoded.
            conflicts.append(
                name_key(databases, key)._asdict() | {"is_range": is_range} | asdict(tally)
            )
        return {
            "universe": self._settings.universe,
            "time_masters": len(self._settings.time.masters),
            "server": name_of(self._rpc.me),
            "window_s": WINDOW_S,
            "step_s": step_s,
            "status": status,
            "moments": {name: msgspec.to_builtins(each.moments) for name, each in answers.items()},
            "ranges": None if self._databases is None else ranges,
            "ranges_left_out": left_out,
            "queries": [
                {"database": database, "sql": sql} | asdict(tally)
                for (database, sql), tally in queries.items()
            ],
            "conflicts": conflicts,
        }

    async def _activities(self, step_s: int) -> dict[str, Activity]:
        answers: dict[str, Activity] = {}

        async def ask(server: ServerId) -> None:
            with contextlib.suppress(TruespanError, TimeoutError):
                async with asyncio.timeout(_ANSWER_WITHIN_S):
                    answers[name_of(server)] = await self._rpc.call(server, _ACTIVITY, step_s)

        await asyncio.gather(*(ask(card.id) for card in self._peers.live()))
        return dict(sorted(answers.items()))

    async def _refresh_databases(self) -> None:
        """If no replica can say, the last list stands."""
        with contextlib.suppress(TruespanError, TimeoutError):
            async with asyncio.timeout(_ANSWER_WITHIN_S):
                self._databases = await self._catalog.list_databases_nearby()
