"""Typed calls and one-way notices between spanservers, over an unreliable network.

A call has no time limit of its own, since a lock wait may be long. The caller keeps asking whether
the callee is still at work, and fails the call when it is not, or does not say. The callee cancels
work that nobody asks about. A failed call may have run, and a call may run twice, so every handler
is idempotent.

Messages name the server that they are for. A server's id comes from its disk, so a new server at an
old address never acts on its predecessor's messages.
"""

import asyncio
import enum
import logging
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from random import Random
from typing import Any, Generic, TypeVar

import msgspec

from truespan.errors import Internal, TruespanError, Unavailable
from truespan.runtime.network import Network
from truespan.runtime.tasks import Tasks, report_fatal

log = logging.getLogger(__name__)

ServerId = str
Request = TypeVar("Request")
Reply = TypeVar("Reply")

_PROBE_INTERVAL_S = 0.25
_PROBES_BEFORE_FAILURE = 5
_SILENT_SWEEPS_BEFORE_CANCEL = 20
_ANYONE = ""

_encode = msgspec.msgpack.Encoder().encode


class Unreachable(Unavailable):
    """No answer came. The call may or may not have run."""


class Notice(Generic[Request]):
    def __init__(self, name: str, request: type[Request]) -> None:
        self.name = name
        self.decode_request = msgspec.msgpack.Decoder(request).decode


class Method(Notice[Request], Generic[Request, Reply]):
    def __init__(self, name: str, request: type[Request], reply: type[Reply]) -> None:
        super().__init__(name, request)
        self.decode_reply = msgspec.msgpack.Decoder(reply).decode


class _Kind(enum.IntEnum):
    NOTICE = 0
    CALL = 1
    REPLY = 2
    ERROR = 3
    PROBE = 4
    WORKING = 5
    UNKNOWN_CALL = 6
    CANCEL = 7


class _Envelope(msgspec.Struct, array_like=True, gc=False):
    kind: _Kind
    sender: ServerId
    recipient: ServerId
    call: int = 0
    name: str = ""
    body: msgspec.Raw = msgspec.Raw(b"\xc0")
    turn_ms: int = 0


_decode_envelope = msgspec.msgpack.Decoder(_Envelope).decode


@dataclass(slots=True)
class _Outgoing:
    server: ServerId
    address: str
    answer: asyncio.Future[_Envelope | None]
    silent_sweeps: int = 0


@dataclass(slots=True)
class _Incoming:
    task: asyncio.Task[None]
    silent_sweeps: int = 0


class Rpc:
    def __init__(self, me: ServerId, network: Network, random: Random) -> None:
        self.me = me
        self.addresses: dict[ServerId, str] = {}
        self.turn_ms = 0
        """How long this server's event loop takes to turn. Replies tell callers."""
        self.on_slow_reply: Callable[[float], None] = lambda turn_s: None
        self._network = network
        self._last_call = random.getrandbits(62)  # Replies from before a restart match nothing.
        self._methods: dict[str, tuple[Notice[Any], Callable[[Any], Awaitable[Any]]]] = {}
        self._notices: dict[str, tuple[Notice[Any], Callable[[ServerId, Any], object]]] = {}
        self._outgoing: dict[int, _Outgoing] = {}
        self._incoming: dict[tuple[ServerId, int], _Incoming] = {}
        self._departed: set[ServerId] = set()
        self._tasks = Tasks()

    def start(self) -> None:
        self._network.receive_with(self._receive)
        self._tasks.spawn(self._sweep())

    def stop(self) -> None:
        self._network.receive_with(lambda _address, _payload: None)
        self._tasks.cancel()

    def serve(
        self, method: Method[Request, Reply], handler: Callable[[Request], Awaitable[Reply]]
    ) -> None:
        self._methods[method.name] = (method, handler)

    def on(self, notice: Notice[Request], handler: Callable[[ServerId, Request], object]) -> None:
        self._notices[notice.name] = (notice, handler)

    def notify(self, server: ServerId, notice: Notice[Request], message: Request) -> None:
        if server == self.me:
            if entry := self._notices.get(notice.name):
                asyncio.get_running_loop().call_soon(self._act, entry[1], server, message)
        elif address := self.addresses.get(server):
            self._send(address, _Kind.NOTICE, server, 0, notice.name, message)

    async def call(
        self, server: ServerId, method: Method[Request, Reply], request: Request
    ) -> Reply:
        """Returns the handler's reply, or raises its `TruespanError`, or `Unreachable`."""
        if server == self.me:
            reply: Reply = await self._handler(method.name)[1](request)
            return reply
        if (address := self.addresses.get(server)) is None:
            raise Unreachable(f"the address of {server} is not known")
        if server in self._departed:
            raise Unreachable(f"{server} has stopped")
        return await self._call(server, address, method, request)

    async def call_address(
        self, address: str, method: Method[Request, Reply], request: Request
    ) -> Reply:
        """Calls whichever server is at `address`. Only introductions are made this way."""
        return await self._call(_ANYONE, address, method, request)

    def give_up_on(self, server: ServerId) -> None:
        """Fails calls to it, with no wait for their probes, until it is next heard."""
        self._departed.add(server)
        for pending in self._outgoing.values():
            if pending.server == server and not pending.answer.done():
                pending.answer.set_result(None)

    async def _call(
        self, server: ServerId, address: str, method: Method[Request, Reply], request: Request
    ) -> Reply:
        call = self._last_call = self._last_call + 1
        pending = _Outgoing(server, address, asyncio.get_running_loop().create_future())
        self._send(address, _Kind.CALL, server, call, method.name, request)
        self._outgoing[call] = pending
        try:
            answer = await pending.answer
        except asyncio.CancelledError:
            self._send(address, _Kind.CANCEL, server, call)
            raise
        finally:
            del self._outgoing[call]
        if answer is None or answer.kind is _Kind.UNKNOWN_CALL:
            raise Unreachable(f"{server or address} did not answer")
        if answer.kind is _Kind.ERROR:
            raise _error_class(answer.name)(*msgspec.msgpack.decode(answer.body))
        if answer.turn_ms:
            self.on_slow_reply(answer.turn_ms / 1e3)
        return method.decode_reply(answer.body)

    def _handler(self, name: str) -> tuple[Notice[Any], Callable[[Any], Awaitable[Any]]]:
        if (entry := self._methods.get(name)) is None:
            raise Unreachable(f"{self.me} does not serve {name}")
        return entry

    def _send(
        self,
        address: str,
        kind: _Kind,
        recipient: ServerId,
        call: int,
        name: str = "",
        body: object = None,
    ) -> None:
        envelope = kind, self.me, recipient, call, name, body, self.turn_ms
        self._network.send(address, _encode(envelope))

    def _receive(self, address: str, payload: bytes) -> None:
        try:
            envelope = _decode_envelope(payload)
            if envelope.recipient in (self.me, _ANYONE):
                self._dispatch(address, envelope)
        except msgspec.DecodeError as error:
            log.warning("dropping a malformed peer message: %s", error)

    def _dispatch(self, address: str, envelope: _Envelope) -> None:
        kind, sender, call = envelope.kind, envelope.sender, envelope.call
        self._departed.discard(sender)
        if kind is _Kind.NOTICE:
            if entry := self._notices.get(envelope.name):
                self._act(entry[1], sender, entry[0].decode_request(envelope.body))
        elif kind is _Kind.CALL:
            if (sender, call) not in self._incoming:
                task = self._tasks.spawn(self._answer(address, envelope))
                self._incoming[sender, call] = _Incoming(task)
        elif kind is _Kind.PROBE:
            if incoming := self._incoming.get((sender, call)):
                incoming.silent_sweeps = 0
            self._send(address, _Kind.WORKING if incoming else _Kind.UNKNOWN_CALL, sender, call)
        elif kind is _Kind.CANCEL:
            if incoming := self._incoming.pop((sender, call), None):
                incoming.task.cancel()
        elif pending := self._outgoing.get(call):
            if kind is _Kind.WORKING:
                pending.silent_sweeps = 0
            elif not pending.answer.done():
                pending.answer.set_result(envelope)

    @staticmethod
    def _act(handler: Callable[[ServerId, Any], object], sender: ServerId, message: object) -> None:
        try:
            handler(sender, message)
        except Exception as error:
            # Notices drive Paxos: after a failure halfway through one, nothing can be trusted.
            report_fatal("a peer message could not be handled", error)

    async def _answer(self, address: str, envelope: _Envelope) -> None:
        sender, call = envelope.sender, envelope.call
        try:
            method, handler = self._handler(envelope.name)
            reply = await handler(method.decode_request(envelope.body))
            self._send(address, _Kind.REPLY, sender, call, body=reply)
        except TruespanError as error:
            self._send(address, _Kind.ERROR, sender, call, type(error).__name__, error.args)
        except Exception as error:
            log.exception("%s failed", envelope.name)
            self._send(address, _Kind.ERROR, sender, call, Internal.__name__, [repr(error)])
        finally:
            self._incoming.pop((sender, call), None)

    async def _sweep(self) -> None:
        # Counting sweeps rather than time keeps our own pause from failing every call at once.
        while True:
            await asyncio.sleep(_PROBE_INTERVAL_S)
            for call, pending in self._outgoing.items():
                pending.silent_sweeps += 1
                if pending.answer.done() or pending.silent_sweeps == 1:
                    continue
                if pending.silent_sweeps > _PROBES_BEFORE_FAILURE:
                    pending.answer.set_result(None)
                else:
                    self._send(pending.address, _Kind.PROBE, pending.server, call)
            for incoming in self._incoming.values():
                incoming.silent_sweeps += 1
                if incoming.silent_sweeps > _SILENT_SWEEPS_BEFORE_CANCEL:
                    incoming.task.cancel()


def _error_class(name: str) -> type[TruespanError]:
    classes = [TruespanError]
    for candidate in classes:
        if candidate.__name__ == name:
            return candidate
        classes.extend(candidate.__subclasses__())
    return Internal
