"""The calls of our own gRPC service that concern time. Each answers with this server's view."""

import asyncio
from collections.abc import Callable
from typing import Any, Protocol

from truespan.errors import FailedPrecondition, InvalidArgument, Unavailable
from truespan.placement.identity import name_of
from truespan.runtime.clock_source import clock_source
from truespan.runtime.rpc import ServerId
from truespan.server.universe_protocol import Nomination
from truespan.spec.settings import TimeSettings
from truespan.truetime.interval import TimeUnavailable, TrueTime
from truespan.truetime.server import TimeStatus

_ASK_EVERY_S = 0.05
_PATIENCE_S = 3


class Elections(Protocol):
    def status(self) -> TimeStatus: ...

    def nominate(self, successor: ServerId | None, at_once: bool, epoch: int) -> None: ...


class TimeCalls:
    def __init__(
        self, me: ServerId, truetime: TrueTime, elections: Elections, settings: TimeSettings
    ) -> None:
        self._me = me
        self._truetime = truetime
        self._elections = elections
        self._settings = settings

    async def now(self, _request: None = None) -> dict[str, Any]:
        status = self._elections.status()
        try:
            now, unavailable = self._truetime.now(), None
        except TimeUnavailable as error:
            now, unavailable = None, str(error)
        return {
            "server": name_of(self._me),
            "earliest_ns": now and now.earliest,
            "latest_ns": now and now.latest,
            "epsilon_ns": now and now.epsilon_ns,
            "unavailable": unavailable,
            "source": self._settings.source,
            "masters": self._settings.masters,
            "primary": status.primary and name_of(status.primary),
            "successor": status.successor and name_of(status.successor),
            "epoch": status.epoch,
            "clock_source": clock_source(),
        }

    async def switch_over(self, nomination: Nomination) -> dict[str, Any]:
        before, successor = self._resolve(nomination.server)
        if successor == before.primary:
            return await self.now()
        after = await self._ask_until(lambda now: now.epoch > before.epoch, before, successor, True)
        if successor not in (None, after.primary):
            raise Unavailable(f"{name_of(after.primary or '')} was elected instead; try again")
        return await self.now()

    async def name_successor(self, nomination: Nomination) -> dict[str, Any]:
        before, successor = self._resolve(nomination.server)
        if successor == before.primary:
            raise FailedPrecondition(
                f"{nomination.server} is the primary, and cannot succeed itself"
            )
        await self._ask_until(lambda now: now.successor == successor, before, successor, False)
        return await self.now()

    def _resolve(self, name: str | None) -> tuple[TimeStatus, ServerId | None]:
        if self._settings.masters:
            raise FailedPrecondition("this universe has time masters, and no primary")
        status = self._elections.status()
        if status.primary is None:
            raise Unavailable("there is no primary time server just now")
        # The newest last, should a name have had two disks.
        voters = {name_of(voter): voter for voter in status.electorate}
        if name is not None and name not in voters:
            raise InvalidArgument(f"{name!r} is not a time voter; these are: {', '.join(voters)}")
        if name is None and len(voters) == 1:
            raise FailedPrecondition(f"{name_of(status.primary)} is the only time voter")
        return status, name and voters[name]

    async def _ask_until(
        self,
        is_done: Callable[[TimeStatus], bool],
        before: TimeStatus,
        successor: ServerId | None,
        at_once: bool,
    ) -> TimeStatus:
        for _ in range(round(_PATIENCE_S / _ASK_EVERY_S)):
            self._elections.nominate(successor, at_once, before.epoch)
            await asyncio.sleep(_ASK_EVERY_S)
            if (status := self._elections.status()).primary and is_done(status):
                return status
        who = f"{name_of(successor)} is" if successor else "every other voter is"
        raise Unavailable(f"nothing changed in {_PATIENCE_S} s: {who} down, or has a bad clock")
