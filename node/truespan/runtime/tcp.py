"""The real network: length-prefixed frames on long-lived TCP connections.

Each side opens with the magic bytes and its wire version. A frame is a big-endian 32-bit length and
that many bytes. Connections are made on first use, and names are resolved again on each attempt.

With TLS, both ends must have a node's certificate. When a process's certificates change it dials
its connections again, and sends on each old one until the new one is up, so nothing is lost.
"""

import asyncio
import itertools
import logging
import socket
import ssl
import struct
from typing import TYPE_CHECKING, cast

from truespan.errors import NewerFormat, check_format
from truespan.runtime.network import Receiver
from truespan.runtime.tasks import Tasks

if TYPE_CHECKING:
    from truespan.runtime.tls import Tls

log = logging.getLogger(__name__)

WIRE_VERSION = 1
_MAGIC = b"TRUESPAN"
_PREAMBLE = struct.Struct(">8sI")
_LENGTH = struct.Struct(">I")
_MAX_FRAME_BYTES = 512 << 20
_MAX_UNSENT_BYTES = 256 << 20
_MAX_FRAMES_WHILE_CONNECTING = 256
_CONNECT_TIMEOUT_S = 3.0
_RECONNECT_PAUSE_S = 0.1
_REFUSED_PAUSE_S = 1.0
_UNACKNOWLEDGED_TIMEOUT_MS = 5_000
_FOLLOW_CERTIFICATES_S = 0.5
# How long a replaced connection stays open for the replies that it is owed.
_LINGER_S = 10.0
_INBOUND = "<"


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f"{address!r} is not of the form HOST:PORT")
    return host.strip("[]"), int(port)


class TcpNetwork:
    def __init__(self, tls: "Tls | None" = None) -> None:
        self._tls = tls
        self._is_following = False
        self._replaced: set[_Connection] = set()
        self._receiver: Receiver = lambda _address, _payload: None
        self._connections: dict[str, _Connection] = {}
        self._waiting: dict[str, list[bytes]] = {}
        self._inbound_numbers = itertools.count()
        self._server: asyncio.Server | None = None
        self._tasks = Tasks()

    async def listen(self, host: str, port: int) -> int:
        """Accepts connections and returns the port. A process that only asks need not listen."""
        self._server = await asyncio.get_running_loop().create_server(
            lambda: _Connection(self, f"{_INBOUND}{next(self._inbound_numbers)}"),
            host,
            port,
            ssl=self._tls.listener() if self._tls else None,
            ssl_handshake_timeout=_CONNECT_TIMEOUT_S if self._tls else None,
        )
        return int(self._server.sockets[0].getsockname()[1])

    def receive_with(self, receiver: Receiver) -> None:
        self._receiver = receiver

    def send(self, address: str, payload: bytes) -> None:
        if connection := self._connections.get(address):
            connection.send(payload)
        elif (waiting := self._waiting.get(address)) is not None:
            if len(waiting) < _MAX_FRAMES_WHILE_CONNECTING:
                waiting.append(payload)
        elif not address.startswith(_INBOUND):
            self._waiting[address] = [payload]
            self._tasks.spawn(self._connect(address))

    def close(self) -> None:
        self._tasks.cancel()
        if self._server is not None:
            self._server.close()
        for connection in [*self._connections.values(), *self._replaced]:
            connection.close()

    async def _connect(self, address: str) -> None:
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                await asyncio.get_running_loop().create_connection(
                    lambda: _Connection(self, address),
                    *split_address(address),
                    ssl=self._tls.current.dialling if self._tls else None,
                )
        except ssl.SSLError as error:
            log.warning("no TLS with %s: %s", address, error)
            await asyncio.sleep(_REFUSED_PAUSE_S)
        except (OSError, ValueError) as error:
            log.debug("cannot connect to %s: %s", address, error)
            await asyncio.sleep(_RECONNECT_PAUSE_S)
        else:
            if address in self._waiting:  # It answered, and is not one of ours.
                await asyncio.sleep(_REFUSED_PAUSE_S)
            else:
                return
        self._waiting.pop(address, None)

    def _adopt(self, address: str, connection: "_Connection") -> None:
        if replaced := self._connections.get(address):
            self._replaced.add(replaced)
            asyncio.get_running_loop().call_later(_LINGER_S, replaced.close)
        self._connections[address] = connection
        for payload in self._waiting.pop(address, ()):
            connection.send(payload)
        if self._tls and not self._is_following:
            self._is_following = True
            self._tasks.spawn(self._follow_certificates(self._tls))

    async def _follow_certificates(self, tls: "Tls") -> None:
        while True:
            await asyncio.sleep(_FOLLOW_CERTIFICATES_S)
            for address, connection in list(self._connections.items()):
                if connection.checked_under is tls.current:
                    continue
                connection.checked_under = tls.current
                is_trusted = tls.still_trusts(connection.peer_der)
                if not address.startswith(_INBOUND):
                    self._tasks.spawn(self._connect(address))
                    if not is_trusted:  # Its certificate may have changed since we saw it.
                        asyncio.get_running_loop().call_later(_LINGER_S, connection.close)
                elif not is_trusted:
                    connection.refuse("its certificate is no longer trusted")


class _Connection(asyncio.Protocol):
    def __init__(self, network: TcpNetwork, address: str) -> None:
        self._network = network
        self._address = address
        self._buffer = bytearray()
        self._unsent: list[bytes] = []
        self._greeted = False
        self._is_refused = False
        self.peer_der = b""
        self.checked_under = network._tls.current if network._tls else None

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        if tls := self._network._tls:
            self.peer_der = transport.get_extra_info("ssl_object").getpeercert(binary_form=True)
            if objection := tls.objection(self.peer_der):
                self.refuse(objection)
                return
        connection = transport.get_extra_info("socket")
        # Without these, a peer that vanished would hold the connection for many minutes.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        connection.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_TIMEOUT_MS
        )
        self._transport.write(_PREAMBLE.pack(_MAGIC, WIRE_VERSION))
        self._network._adopt(self._address, self)

    def connection_lost(self, exc: Exception | None) -> None:
        self._network._replaced.discard(self)
        if self._network._connections.get(self._address) is self:
            del self._network._connections[self._address]
            if self._network._tls and not self._greeted and not self._address.startswith(_INBOUND):
                # In TLS 1.3 the caller's handshake ends before the callee has judged it.
                log.warning(
                    "%s hung up at once: it may have refused our certificate", self._address
                )
                waiting = self._network._waiting
                waiting[self._address] = []
                asyncio.get_running_loop().call_later(
                    _REFUSED_PAUSE_S, waiting.pop, self._address, None
                )

    def send(self, payload: bytes) -> None:
        """All the frames of one turn of the loop go in one write."""
        if not self._unsent:
            asyncio.get_running_loop().call_soon(self._flush)
        self._unsent += (_LENGTH.pack(len(payload)), payload)

    def close(self) -> None:
        self._flush()
        self._transport.close()

    def _flush(self) -> None:
        transport, unsent, self._unsent = self._transport, self._unsent, []
        is_open = unsent and not transport.is_closing()
        if is_open and transport.get_write_buffer_size() < _MAX_UNSENT_BYTES:
            transport.write(b"".join(unsent))

    def data_received(self, data: bytes) -> None:
        if self._is_refused:  # TLS may still deliver what came with the handshake.
            return
        buffer = self._buffer
        buffer += data
        if not self._greeted and not self._read_preamble():
            return
        while len(buffer) >= _LENGTH.size:
            (length,) = _LENGTH.unpack_from(buffer)
            if length > _MAX_FRAME_BYTES:
                self.refuse(f"it sent a frame of {length} bytes")
                return
            end = _LENGTH.size + length
            if len(buffer) < end:
                return
            payload = bytes(buffer[_LENGTH.size : end])
            del buffer[:end]
            self._network._receiver(self._address, payload)

    def _read_preamble(self) -> bool:
        if len(self._buffer) < _PREAMBLE.size:
            return False
        magic, version = _PREAMBLE.unpack_from(self._buffer)
        del self._buffer[: _PREAMBLE.size]
        if magic != _MAGIC:
            self.refuse("it does not speak Truespan's peer protocol")
            return False
        try:
            check_format("its protocol", version, WIRE_VERSION)
        except NewerFormat as error:
            self.refuse(str(error))
            return False
        self._greeted = True
        return True

    def refuse(self, reason: str) -> None:
        self._is_refused = True
        peer = self._transport.get_extra_info("peername")
        log.warning("closing the connection with %s: %s", peer, reason)
        self._transport.abort()
