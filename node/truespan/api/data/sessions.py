"""Sessions.

A multiplexed session is nothing but its name, so every server honours it, before and after any
restart. A regular session can be listed and deleted, so it is a record, which lapses when unused.
"""

import asyncio
import re
import secrets
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from truespan.api import names
from truespan.api.filters import matching
from truespan.api.messages import Empty, Message, spanner_pb, timestamp
from truespan.api.paging import page
from truespan.api.recent import Recent
from truespan.api.records import Records
from truespan.api.status import SessionNotFound
from truespan.errors import InvalidArgument, check_format
from truespan.placement.database import Database
from truespan.runtime.clock import SECOND_NS
from truespan.transaction.gateway import Gateway

_FORMAT = 1
_ID = re.compile(r"([mr])(\d{1,3})-([0-9a-f]{9})[0-9a-f]{16}")
"""Multiplexed or regular, the format, the second of its creation, and random digits."""
_MAX_BATCH = 100
_RENEW_AFTER_NS = 300 * SECOND_NS
_LIFETIME_NS = 3600 * SECOND_NS + _RENEW_AFTER_NS
_TRUST_S = 10
"""How long a server takes a regular session to exist after it last saw the record."""


FindDatabase = Callable[[str, bool], Awaitable[Database]]
"""By its name, and whether a copy that needs no leader will do."""


class Session(NamedTuple):
    name: str
    database: str
    multiplexed: bool


class Sessions:
    def __init__(
        self,
        gateway: Gateway,
        records: Records,
        find_database: FindDatabase,
        on_delete: Callable[[Session], object],
    ) -> None:
        self._truetime = gateway.truetime
        self._present_ns = gateway.present_ns
        self._records = records
        self._find_database = find_database
        self._on_delete = on_delete
        self._multiplexed: Recent[str, Session] = Recent(10_000)
        self._trusted_until_s: Recent[str, float] = Recent(10_000)

    async def use(self, name: str) -> Session:
        if session := self._multiplexed.get(name):
            return session
        session, _ = _parse(name)
        if session.multiplexed:
            self._multiplexed.put(name, session)
        elif (self._trusted_until_s.get(name) or 0) < asyncio.get_running_loop().time():
            await self._renew(await self._stored(session))
        return session

    async def create_session(self, request: Message) -> Message:
        [session] = await self._create(request.database, request.session, 1)
        return session

    async def batch_create_sessions(self, request: Message) -> Message:
        if request.session_count < 1:
            raise InvalidArgument(f"session_count must be positive, not {request.session_count}")
        if request.session_template.multiplexed:
            raise InvalidArgument("Multiplexed sessions cannot be created in a batch")
        count = min(request.session_count, _MAX_BATCH)  # The client asks again for the rest.
        sessions = await self._create(request.database, request.session_template, count)
        return spanner_pb.BatchCreateSessionsResponse(session=sessions)

    async def get_session(self, request: Message) -> Message:
        session, created_s = _parse(request.name)
        if not session.multiplexed:
            await self._renew(stored := await self._stored(session))
            return stored
        await self._find_database(session.database, True)
        created = timestamp(created_s * SECOND_NS)
        return spanner_pb.Session(name=session.name, multiplexed=True, create_time=created)

    async def list_sessions(self, request: Message) -> Message:
        await self._find_database(request.database, False)
        found = await self._records.under(f"{request.database}/")
        sessions, token = page(request, matching(request.filter, found))
        return spanner_pb.ListSessionsResponse(sessions=sessions, next_page_token=token)

    async def delete_session(self, request: Message) -> Message:
        session, _ = _parse(request.name)
        if session.multiplexed:
            raise InvalidArgument("A multiplexed session cannot be deleted")
        await self._stored(session)
        await self._records.delete(session.name)
        self._trusted_until_s.pop(session.name)
        self._on_delete(session)
        return Empty()

    async def _create(self, database: str, template: Message, count: int) -> list[Message]:
        names.check_labels(template.labels)
        # A zone that is cut off must still give out the sessions that its stale reads need.
        await self._find_database(database, template.multiplexed)
        now_ns = self._present_ns()
        prefix = f"{'m' if template.multiplexed else 'r'}{_FORMAT}-{now_ns // SECOND_NS:09x}"
        sessions = [
            spanner_pb.Session(
                name=f"{database}/sessions/{prefix}{secrets.token_hex(8)}",
                labels=template.labels,
                multiplexed=template.multiplexed,
                create_time=timestamp(now_ns),
                approximate_last_use_time=timestamp(now_ns),
            )
            for _ in range(count)
        ]
        if not template.multiplexed:
            await self._records.put(*sessions, lifetime_ns=_LIFETIME_NS)
        return sessions

    async def _stored(self, session: Session) -> Message:
        if (stored := await self._records.get(session.name)) is None:
            await self._find_database(session.database, False)  # If that is gone, say so instead.
            raise SessionNotFound(session.name)
        return stored

    async def _renew(self, stored: Message) -> None:
        now_ns = self._truetime.now().earliest
        if now_ns - stored.approximate_last_use_time.ToNanoseconds() > _RENEW_AFTER_NS:
            stored.approximate_last_use_time.CopyFrom(timestamp(now_ns))
            await self._records.put(stored, lifetime_ns=_LIFETIME_NS)
        self._trusted_until_s.put(stored.name, asyncio.get_running_loop().time() + _TRUST_S)


def _parse(name: str) -> tuple[Session, int]:
    if not (match := _ID.fullmatch(names.last_part(names.SESSION.check(name)))):
        raise SessionNotFound(name)
    check_format("The session name", int(match[2]), _FORMAT)
    return Session(name, names.parent(name), match[1] == "m"), int(match[3], 16)
