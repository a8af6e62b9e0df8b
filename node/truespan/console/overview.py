"""All that the console shows, from whichever servers answer."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Hashable, Iterable
from itertools import islice
from typing import Any, TypeVar

import msgspec

from truespan.console.recorder import LISTED, WINDOW_S, Activity, Recorder
from truespan.errors import TruespanError
from truespan.placement.database import Database
from truespan.placement.identity import name_of
from truespan.placement.peers import Peers
from truespan.runtime.rpc import Method, Rpc, ServerId
from truespan.runtime.slowest import Tally, longest
from truespan.runtime.tasks import Tasks
from truespan.schema.key_names import name_key, name_range
from truespan.transaction.catalog import Catalog

Subject = TypeVar("Subject", bound=Hashable)
Json = dict[str, Any]

_ACTIVITY = Method("console.activity", int, Activity)
_ANSWER_WITHIN_S = 1.0
_REUSED_FOR_S = 1.0
_RANGES_LISTED = 500
_SERVERS_IN_FULL_DETAIL = 8


class Overview:
    def __init__(
        self,
        universe: str,
        rpc: Rpc,
        peers: Peers,
        catalog: Catalog,
        status: Callable[[], Awaitable[Json]],
        recorder: Recorder,
    ) -> None:
        self._universe = universe
        self._rpc = rpc
        self._peers = peers
        self._catalog = catalog
        self._status = status
        self._recorder = recorder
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
        ranges = (
            (database, group, span)
            for database in databases
            for group, span in database.ranges()
            if database.table_id_of(span[0]) not in database.dropped
        )
        listed = [_range(*each) for each in islice(ranges, _RANGES_LISTED)]
        return {
            "universe": self._universe,
            "server": name_of(self._rpc.me),
            "window_s": WINDOW_S,
            "step_s": step_s,
            "status": status,
            "moments": {name: msgspec.to_builtins(each.moments) for name, each in answers.items()},
            "ranges": None if self._databases is None else listed,
            "ranges_left_out": sum(1 for _ in ranges),
            "queries": [
                {"database": database, "sql": sql} | tally
                for (database, sql), tally in _merged(each.queries for each in answers.values())
            ],
            "conflicts": [
                name_key(databases, key)._asdict() | {"is_range": is_range} | tally
                for (key, is_range), tally in _merged(each.conflicts for each in answers.values())
            ],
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


def _range(database: Database, group: int, span: tuple[bytes, bytes]) -> Json:
    move = database.move
    is_moving = move is not None and move.span[0] < span[1] and span[0] < move.span[1]
    target = move.target if move and is_moving else None
    return name_range(database, span)._asdict() | {"group": group, "moving_to": target}


def _merged(lists: Iterable[list[tuple[Subject, Tally]]]) -> list[tuple[Subject, Json]]:
    merged: dict[Subject, Tally] = {}
    for each in lists:
        for subject, tally in each:
            merged.setdefault(subject, Tally()).absorb(tally)
    return [(subject, msgspec.to_builtins(t)) for subject, t in longest(merged, LISTED).items()]
