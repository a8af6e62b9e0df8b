"""The real network: length-prefixed frames on long-lived TCP connections.

Each side opens with the magic bytes and its wire version. A frame is a big-endian 32-bit length and
that many bytes. Connections are made on first use, and names are resolved again on each attempt.
"""

import asyncio
import itertools
import logging
import socket
import struct
from typing import cast

from truespan.errors import NewerFormat, check_format
from truespan.runtime.network import Receiver
from truespan.runtime.tasks import Tasks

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
_UNACKNOWLEDGED_TIMEOUT_MS = 5_000
_INBOUND = "<"


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise ValueError(f"{address!r} is not of the form HOST:PORT")
    return host.strip("[]"), int(port)


class TcpNetwork:
    def __init__(self) -> None:
        self._receiver: Receiver = lambda _address, _payload: None
        self._connections: dict[str, _Connection] = {}
        self._waiting: dict[str, list[bytes]] = {}
        self._inbound_numbers = itertools.count()
        self._server: asyncio.Server | None = None
        self._tasks = Tasks()

    async def listen(self, host: str, port: int) -> int:
        """Accepts connections and returns the port. A process that only asks need not listen."""
        self._server = await asyncio.get_running_loop().create_server(
            lambda: _Connection(self, f"{_INBOUND}{next(self._inbound_numbers)}"), host, port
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
        for connection in list(self._connections.values()):
            connection.close()

    async def _connect(self, address: str) -> None:
        try:
            async with asyncio.timeout(_CONNECT_TIMEOUT_S):
                await asyncio.get_running_loop().create_connection(
                    lambda: _Connection(self, address), *split_address(address)
                )
        except (OSError, ValueError) as error:
            log.debug("cannot connect to %s: %s", address, error)
            await asyncio.sleep(_RECONNECT_PAUSE_S)
            self._waiting.pop(address, None)


class _Connection(asyncio.Protocol):
    def __init__(self, network: TcpNetwork, address: str) -> None:
        self._network = network
        self._address = address
        self._buffer = bytearray()
        self._greeted = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        connection = transport.get_extra_info("socket")
        # Without these, a peer that vanished would hold the connection for many minutes.
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        connection.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNACKNOWLEDGED_TIMEOUT_MS
        )
        self._transport.write(_PREAMBLE.pack(_MAGIC, WIRE_VERSION))
        self._network._connections[self._address] = self
        for payload in self._network._waiting.pop(self._address, ()):
            self.send(payload)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._network._connections.get(self._address) is self:
            del self._network._connections[self._address]

    def send(self, payload: bytes) -> None:
        transport = self._transport
        if not transport.is_closing() and transport.get_write_buffer_size() < _MAX_UNSENT_BYTES:
            transport.write(_LENGTH.pack(len(payload)) + payload)

    def close(self) -> None:
        self._transport.close()

    def data_received(self, data: bytes) -> None:
        buffer = self._buffer
        buffer += data
        if not self._greeted and not self._read_preamble():
            return
        while len(buffer) >= _LENGTH.size:
            (length,) = _LENGTH.unpack_from(buffer)
            if length > _MAX_FRAME_BYTES:
                self._refuse(f"it sent a frame of {length} bytes")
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
            self._refuse("it does not speak Truespan's peer protocol")
            return False
        try:
            check_format("its protocol", version, WIRE_VERSION)
        except NewerFormat as error:
            self._refuse(str(error))
            return False
        self._greeted = True
        return True

    def _refuse(self, reason: str) -> None:
        peer = self._transport.get_extra_info("peername")
        log.warning("closing the connection with %s: %s", peer, reason)
        self._transport.abort()
