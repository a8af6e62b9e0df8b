"""A network of plain datagrams, for asking servers that are not ours."""

import asyncio
import logging
from collections.abc import Callable

from truespan.runtime.network import Receiver
from truespan.runtime.tasks import Tasks
from truespan.runtime.tcp import split_address

log = logging.getLogger(__name__)

# Then the name is looked up again, and the source port changes.
_SOCKET_LIFE_S = 600


class UdpNetwork:
    """Each socket is connected, so the kernel drops what comes from anywhere else."""

    def __init__(self) -> None:
        self._receiver: Receiver = lambda _address, _payload: None
        self._sockets: dict[str, asyncio.DatagramTransport | None] = {}
        self._tasks = Tasks()

    def receive_with(self, receiver: Receiver) -> None:
        self._receiver = receiver

    def send(self, address: str, payload: bytes) -> None:
        if address not in self._sockets:
            self._sockets[address] = None
            self._tasks.spawn(self._hold_socket(address, payload))
        elif (socket := self._sockets[address]) is not None and not socket.is_closing():
            socket.sendto(payload)

    def close(self) -> None:
        self._tasks.cancel()

    async def _hold_socket(self, address: str, first_payload: bytes) -> None:
        listener = _Listener(lambda payload: self._receiver(address, payload))
        try:
            socket, _ = await asyncio.get_running_loop().create_datagram_endpoint(
                lambda: listener, remote_addr=split_address(address)
            )
            self._sockets[address] = socket
            socket.sendto(first_payload)
            await asyncio.wait([listener.failed], timeout=_SOCKET_LIFE_S)
        except (OSError, ValueError) as error:
            log.debug("cannot reach %s: %s", address, error)
        finally:
            if (opened := self._sockets.pop(address)) is not None:
                opened.close()


class _Listener(asyncio.DatagramProtocol):
    def __init__(self, deliver: Callable[[bytes], None]) -> None:
        self.failed: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._deliver = deliver

    def datagram_received(self, data: bytes, addr: object) -> None:
        self._deliver(data)

    def error_received(self, exc: Exception) -> None:
        if not self.failed.done():
            self.failed.set_result(None)
