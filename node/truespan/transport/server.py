"""The listening socket, and the bounds on what all of its calls may hold."""

import asyncio
import ssl
import time
from dataclasses import dataclass
from typing import Protocol

from truespan.runtime.tasks import Tasks
from truespan.transport.call import Call
from truespan.transport.connection import Connection
from truespan.transport.frames import Code
from truespan.transport.headers import ending

_SWEEP_S = 0.25
_HANDSHAKE_S = 20
_SHORT_ANSWER_BYTES = 1_024
"""Never ended for room: a client would repeat a commit that it was told had been refused."""
_BACKLOG = 1_024
_STOP_POLL_S = 0.005
_LATE = ending("DEADLINE_EXCEEDED", "The call's deadline has passed")
_STOPPING = ending("UNAVAILABLE", "The server is stopping")


@dataclass(frozen=True)
class Limits:
    calls: int = 20_000
    requests_bytes: int = 512 << 20
    """Of all the requests of open calls."""
    unread_bytes: int = 128 << 20
    """Of all the answers that no client has taken any of for `stall_s`."""
    stall_s: float = 1
    silence_s: float = 60
    """How long the rest of a request may take to go on coming."""


class Service(Protocol):
    def open(self, call: Call) -> None:
        """Sees a call before its request, and may end it."""

    def serve(self, call: Call) -> None:
        """Sees it again once the request is whole, and must see that it is ended."""

    def shed(self, call: Call, reason: str) -> None:
        """Ends a call for which there is no room."""


class Server:
    def __init__(
        self, service: Service, max_request_bytes: int, limits: Limits | None = None
    ) -> None:
        self.connections: dict[Connection, None] = {}
        self.max_request_bytes = max_request_bytes
        self.calls = self.held_bytes = 0
        self._service = service
        self._limits = limits = limits or Limits()
        self.too_large = f"The request is over the limit of {max_request_bytes >> 20} MiB"
        self.too_full = f"The requests on this server hold {limits.requests_bytes >> 20} MiB"
        self._is_stopping = self._has_stopped = False
        self._tasks = Tasks()

    async def bind(self, host: str, port: int, tls: ssl.SSLContext | None = None) -> int:
        """Returns the port. Nothing is accepted until `start`."""
        self._listener = await asyncio.get_running_loop().create_server(
            lambda: Connection(self),
            host,
            port,
            backlog=_BACKLOG,
            ssl=tls,
            ssl_handshake_timeout=_HANDSHAKE_S if tls else None,
            start_serving=False,
        )
        return int(self._listener.sockets[0].getsockname()[1])

    async def start(self) -> None:
        await self._listener.start_serving()
        self._tasks.spawn(self._sweep_forever())

    async def stop(self, grace_s: float) -> None:
        """Sends clients elsewhere, and gives the calls that they have begun time to end."""
        self._is_stopping = True
        self._listener.close()
        for connection in self.connections:
            connection.say_farewell()
        give_up_s = time.monotonic() + grace_s
        while self.connections and time.monotonic() < give_up_s:
            await asyncio.sleep(_STOP_POLL_S)
        for connection in list(self.connections):
            for call in list(connection.calls.values()):
                if not call.unsent_bytes:
                    call.end(_STOPPING)
                call.drop()
            connection.close()
            connection.transport.close()
        self._has_stopped = True
        self._tasks.cancel()

    def adopt(self, connection: Connection) -> None:
        self.connections[connection] = None
        if self._has_stopped:
            connection.transport.abort()
        elif self._is_stopping:
            connection.say_farewell()

    def open(self, call: Call) -> None:
        self.calls += 1
        if self.calls > self._limits.calls:
            self._service.shed(call, f"This server has {self._limits.calls} calls open")
        else:
            self._service.open(call)

    def received(self, call: Call, size_bytes: int) -> None:
        has_room = self.hold(size_bytes)
        if call.size_bytes > self.max_request_bytes:
            call.end(ending("INVALID_ARGUMENT", self.too_large))
        elif not has_room:
            self._service.shed(call, self.too_full)
        elif call.is_whole:
            self._service.serve(call)

    def hold(self, size_bytes: int) -> bool:
        self.held_bytes += size_bytes
        return self.held_bytes <= self._limits.requests_bytes

    def release(self, call: Call) -> None:
        self.calls -= 1
        self.held_bytes -= call.size_bytes

    async def _sweep_forever(self) -> None:
        while True:
            await asyncio.sleep(_SWEEP_S)
            now_s = time.monotonic()
            for connection in list(self.connections):
                connection.check_pulse(now_s)
            calls = [call for each in self.connections for call in each.calls.values()]
            self._end_late(calls, now_s)
            self._end_unread(calls, now_s)

    def _end_late(self, calls: list[Call], now_s: float) -> None:
        """Clients cancel their own calls on time. This is for those that cannot be heard."""
        for call in calls:
            if (age_s := now_s - call.arrived_s) > _SWEEP_S and (
                age_s > call.timeout_s or (not call.is_whole and age_s > self._limits.silence_s)
            ):
                call.end(_LATE)
                call.drop()

    def _end_unread(self, calls: list[Call], now_s: float) -> None:
        """Those that have stood still the longest go first."""
        stalled_by_s, room_bytes = now_s - self._limits.stall_s, self._limits.unread_bytes
        stalled = [
            call
            for call in calls
            if call.stalled_s < stalled_by_s and call.unsent_bytes > _SHORT_ANSWER_BYTES
        ]
        for call in sorted(stalled, key=lambda call: call.stalled_s, reverse=True):
            if (room_bytes := room_bytes - call.unsent_bytes) < 0:
                call.reset(Code.ENHANCE_YOUR_CALM)  # Which clients report as RESOURCE_EXHAUSTED.
