"""A service to put behind the transport, and a client, on the h2 library, that can misbehave."""

import asyncio
import contextlib
import gzip
import socket
import threading

import h2.config
import h2.connection
import h2.events
import uvloop

from truespan.errors import TruespanError
from truespan.transport.headers import SUCCESS, ending
from truespan.transport.server import Server

MIB = 1 << 20


class Echo:
    """`Echo` answers with its request, `Stream` with that many MiB, and `Hang` never."""

    def __init__(self):
        self.begun = self.cancelled = self.sent = 0

    def open(self, call):
        if call.path not in (b"/t/Echo", b"/t/Stream", b"/t/Hang"):
            call.end(ending("UNIMPLEMENTED", "100% unknown: é"))

    def serve(self, call):
        call.task = asyncio.create_task(self._run(call))

    def shed(self, call, reason):
        call.end(ending("RESOURCE_EXHAUSTED", reason))

    async def _run(self, call):
        self.begun += 1
        try:
            request = await call.unpack() if call.payload is None else call.payload
            if call.path == b"/t/Hang":
                await asyncio.Event().wait()
            if call.path == b"/t/Echo":
                call.answer(request)
                return
            for number in range(len(request)):
                await call.send(bytes([number % 256]) * MIB)
                self.sent += 1
            call.end(SUCCESS)
        except TruespanError as error:
            call.end(ending(error.status, str(error)))
        except asyncio.CancelledError:
            self.cancelled += 1


class Served:
    """A server on a thread of its own."""

    def __init__(self, limits=None, max_request_bytes=8 * MIB):
        self.service, self.failures = Echo(), []
        self.server = Server(self.service, max_request_bytes, limits)
        self._loop = uvloop.new_event_loop()
        self._loop.set_exception_handler(lambda _, context: self.failures.append(context))
        self._thread = threading.Thread(target=self._loop.run_forever)

    def __enter__(self):
        self._thread.start()
        self.port = self.run(self.server.bind("127.0.0.1", 0)).result()
        self.run(self.server.start()).result()
        return self

    def __exit__(self, *_):
        self.run(self.server.stop(0)).result()
        self.run(asyncio.sleep(0.01)).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        assert not self.failures
        assert (self.server.calls, self.server.held_bytes) == (0, 0)

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop)


def new_client():
    client = h2.connection.H2Connection(h2.config.H2Configuration(header_encoding="utf-8"))
    client.initiate_connection()
    return client


def request_headers(method, *more):
    start = [(":method", "POST"), (":scheme", "http"), (":authority", "test")]
    return [*start, (":path", f"/t/{method}"), ("content-type", "application/grpc"), *more]


def framed(message, coding="identity"):
    packed = gzip.compress(message) if coding == "gzip" else message
    return bytes([coding != "identity"]) + len(packed).to_bytes(4) + packed


class Client(contextlib.AbstractContextManager):
    """It widens no window unless it is told to. h2 raises if the server overruns one."""

    def __init__(self, port):
        self.h2, self.events = new_client(), []
        self.socket = socket.create_connection(("127.0.0.1", port), timeout=30)
        self.flush()
        self.until(h2.events.WindowUpdated)

    def __exit__(self, *_):
        self.socket.close()

    def flush(self):
        self.socket.sendall(self.h2.data_to_send())

    def call(self, method, body, *more, end=True, piece_bytes=16_384):
        stream = self.h2.get_next_available_stream_id()
        self.h2.send_headers(stream, request_headers(method, *more))
        for at in range(0, len(body), piece_bytes):
            self.h2.send_data(stream, body[at : at + piece_bytes])
        if end:
            self.h2.end_stream(stream)
        self.flush()
        return stream

    def seen(self, kind, stream=None):
        found = [event for event in self.events if isinstance(event, kind)]
        return [event for event in found if stream is None or event.stream_id == stream]

    def until(self, kind, stream=None, count=1):
        while len(found := self.seen(kind, stream)) < count:
            data = self.socket.recv(MIB)
            assert data, f"the server hung up after {self.events[-3:]}"
            self.events += self.h2.receive_data(data)
            self.flush()
        return found[-1]

    def ending(self, stream):
        self.until(h2.events.StreamEnded, stream)
        last = self.seen(h2.events.ResponseReceived | h2.events.TrailersReceived, stream)[-1]
        return dict(last.headers)

    def data(self, stream):
        return b"".join(event.data for event in self.seen(h2.events.DataReceived, stream))
