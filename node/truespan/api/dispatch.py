"""From a gRPC call to its handler and back: admission, parsing, metrics and errors."""

import asyncio
import contextlib
import functools
import logging
import math
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextvars import ContextVar
from typing import Any, NamedTuple

from google.protobuf.message import DecodeError
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from truespan.api.admission import Admission
from truespan.api.data.tokens import READ_WRITE_PREFIX
from truespan.api.messages import Message, spanner_pb
from truespan.api.options import refuse_unimplemented
from truespan.api.parsing import parse
from truespan.api.status import Overloaded, trailers_of
from truespan.errors import Internal, TruespanError, Unimplemented
from truespan.transport.call import Call
from truespan.transport.headers import SUCCESS

log = logging.getLogger(__name__)

Unary = Callable[[Message], Awaitable[Message]]
Streaming = Callable[[Message], AsyncGenerator[Message, None]]
Check = Callable[[Call, bytes], None]
"""Sees a call and its request before the handler does, and may raise."""
_Respond = Callable[[Call, bytes], Awaitable[None]]

_BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10)
_PEEK_BYTES = 1 << 20
_DATA_CALLS = b"/google.spanner.v1.Spanner/"
_CALL: ContextVar[Call] = ContextVar("call")


def patience_s() -> float:
    """How much longer this task's call may wait, and still have half of its time for its work."""
    if (call := _CALL.get(None)) is None:
        return math.inf
    return call.arrived_s + call.timeout_s / 2 - time.monotonic()


class _Route(NamedTuple):
    method: str
    request_class: Any
    respond: _Respond
    observe: Callable[[float], None]
    count_success: Callable[[], None]


class Dispatcher:
    """A handler's task is cancelled when its deadline passes or its client goes away."""

    def __init__(self, metrics: CollectorRegistry, check: Check | None = None) -> None:
        self.admission = Admission(self._begin, self.shed, self._is_urgent)
        self._check = check
        self._routes: dict[bytes, _Route] = {}
        calls = Counter(
            "truespan_api_calls", "Finished API calls.", ["method", "code"], registry=metrics
        )
        self._counter = functools.cache(calls.labels)
        self._latency = Histogram(
            "truespan_api_call_seconds",
            "Time from an API call's arrival to its last response.",
            ["method"],
            buckets=_BUCKETS_S,
            registry=metrics,
        )
        Gauge(
            "truespan_api_waiting_calls", "Calls that have yet to be begun.", registry=metrics
        ).set_function(lambda: self.admission.waiting)

    @property
    def paths(self) -> list[str]:
        return [path.decode() for path in self._routes]

    def unary(self, service: str, method: str, request_class: Any, handler: Unary) -> None:
        async def respond(call: Call, payload: bytes) -> None:
            refuse_unimplemented(request := await parse(request_class, payload))
            call.answer((await handler(request)).SerializeToString())

        self._add(service, method, request_class, respond)

    def streaming(self, service: str, method: str, request_class: Any, handler: Streaming) -> None:
        async def respond(call: Call, payload: bytes) -> None:
            refuse_unimplemented(request := await parse(request_class, payload))
            async with contextlib.aclosing(handler(request)) as messages:
                async for message in messages:
                    await call.send(message.SerializeToString())
            call.end(SUCCESS)

        self._add(service, method, request_class, respond)

    def plain(
        self, service: str, method: str, handler: Callable[[bytes], Awaitable[bytes]]
    ) -> None:
        """For a method whose messages are not protobuf."""

        async def respond(call: Call, payload: bytes) -> None:
            call.answer(await handler(payload))

        self._add(service, method, None, respond)

    def open(self, call: Call) -> None:
        if call.path not in self._routes:
            self._counter("unsupported", Unimplemented.status).inc()
            name = call.path.decode(errors="replace").rpartition(".")[2].replace("/", ".")
            call.end(trailers_of(Unimplemented(f"{name} is not supported by Truespan")))

    def serve(self, call: Call) -> None:
        self.admission.offer(call)

    def shed(self, call: Call, reason: str) -> None:
        route = self._routes.get(call.path)
        self._counter(route.method if route else "unsupported", Overloaded.status).inc()
        call.end(_refusal(reason))

    def _add(self, service: str, method: str, request_class: Any, respond: _Respond) -> None:
        observe, count = self._latency.labels(method).observe, self._counter(method, "OK").inc
        route = _Route(method, request_class, respond, observe, count)
        self._routes[f"/{service}/{method}".encode()] = route

    def _is_urgent(self, call: Call) -> bool:
        """All but new work on rows. An open transaction holds locks until it is served."""
        request_class = self._routes[call.path].request_class
        if not call.path.startswith(_DATA_CALLS) or request_class is spanner_pb.RollbackRequest:
            return True
        if (payload := call.peek(_PEEK_BYTES)) is None or READ_WRITE_PREFIX not in payload:
            return False
        try:
            request = request_class.FromString(payload)
        except DecodeError:
            return False
        if request_class is spanner_pb.CommitRequest:
            return bool(request.transaction_id.startswith(READ_WRITE_PREFIX))
        return hasattr(request, "transaction") and request.transaction.id.startswith(
            READ_WRITE_PREFIX
        )

    def _begin(self, call: Call) -> asyncio.Task[None]:
        call.task = asyncio.get_running_loop().create_task(self._run(call))
        return call.task

    async def _run(self, call: Call) -> None:
        route, failure = self._routes[call.path], None
        _CALL.set(call)
        try:
            payload = await call.unpack() if call.payload is None else call.payload
            if self._check is not None:
                self._check(call, payload)
            await route.respond(call, payload)
            route.count_success()
        except asyncio.CancelledError:
            self._counter(route.method, "CANCELLED").inc()
            call.end(trailers_of(Internal(f"{route.method} was interrupted")))
            raise
        except TruespanError as error:
            failure = error
        except Exception as error:
            log.exception("%s failed", route.method)
            failure = Internal(f"{route.method} failed: {error!r}. The server's log has more")
        finally:
            route.observe(time.monotonic() - call.arrived_s)
            call.task = None
        if failure is not None:
            self._counter(route.method, failure.status).inc()
            call.end(trailers_of(failure))


@functools.cache
def _refusal(reason: str) -> bytes:
    return trailers_of(Overloaded(f"{reason}. Try again later"))
