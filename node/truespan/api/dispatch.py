"""From a gRPC call to its handler and back: parsing, metrics and errors."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from typing import Any

import grpc
from prometheus_client import CollectorRegistry, Counter, Histogram

from truespan.api.messages import Message
from truespan.api.options import refuse_unimplemented
from truespan.api.parsing import parse
from truespan.api.status import status_of, trailers_of
from truespan.errors import Internal, TruespanError, Unimplemented

log = logging.getLogger(__name__)

Unary = Callable[[Message], Awaitable[Message]]
Streaming = Callable[[Message], AsyncGenerator[Message, None]]
_Respond = Callable[[Message, Any], Awaitable[bytes | None]]

_BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1, 2.5, 10)


class Dispatcher(grpc.GenericRpcHandler):
    """gRPC cancels a handler's task when its deadline passes or its client goes away."""

    def __init__(self, metrics: CollectorRegistry) -> None:
        self._handlers: dict[str, grpc.RpcMethodHandler[Any, Any]] = {}
        self.admitting = asyncio.Event()
        """While it is clear, new calls wait."""
        self.admitting.set()
        self._calls = Counter(
            "truespan_api_calls", "Finished API calls.", ["method", "code"], registry=metrics
        )
        self._latency = Histogram(
            "truespan_api_call_seconds",
            "Time from an API call's arrival to its last response.",
            ["method"],
            buckets=_BUCKETS_S,
            registry=metrics,
        )

    def unary(self, service: str, method: str, request_class: Any, handler: Unary) -> None:
        async def respond(request: Message, _context: Any) -> bytes:
            payload: bytes = (await handler(request)).SerializeToString()
            return payload

        serve = self._serving(method, request_class, respond)
        self._handlers[f"/{service}/{method}"] = grpc.unary_unary_rpc_method_handler(serve)

    def streaming(self, service: str, method: str, request_class: Any, handler: Streaming) -> None:
        async def respond(request: Message, context: Any) -> None:
            async with contextlib.aclosing(handler(request)) as messages:
                async for message in messages:
                    try:
                        await context.write(message.SerializeToString())
                    except grpc.aio.InternalError:  # The client went away during the write.
                        raise asyncio.CancelledError from None

        serve = self._serving(method, request_class, respond)
        self._handlers[f"/{service}/{method}"] = grpc.unary_stream_rpc_method_handler(serve)

    def service(self, handler_call_details: grpc.HandlerCallDetails) -> Any:
        path = handler_call_details.method
        if handler := self._handlers.get(path):
            return handler
        return self._refusal(path) if self.is_unsupported(path) else None

    def is_unsupported(self, path: str) -> bool:
        return path.startswith("/google.") and path not in self._handlers

    def _refusal(self, path: str) -> Any:
        async def refuse(_request: bytes, context: Any) -> None:
            self._calls.labels("unsupported", Unimplemented.status).inc()
            name = path.rpartition(".")[2].replace("/", ".")
            await _fail(context, Unimplemented(f"{name} is not supported by Truespan"))

        return grpc.unary_stream_rpc_method_handler(refuse)

    def _serving(self, method: str, request_class: Any, respond: _Respond) -> Any:
        observe = self._latency.labels(method).observe
        count_success = self._calls.labels(method, "OK").inc

        async def serve(payload: bytes, context: Any) -> bytes | None:
            started_s = time.perf_counter()
            try:
                if not self.admitting.is_set():
                    await self.admitting.wait()
                request = await parse(request_class, payload)
                refuse_unimplemented(request)
                response = await respond(request, context)
            except asyncio.CancelledError:
                self._calls.labels(method, "CANCELLED").inc()
                raise
            except TruespanError as error:
                failure = error
            except Exception as error:
                log.exception("%s failed", method)
                failure = Internal(f"{method} failed: {error!r}. The server's log has more")
            else:
                count_success()
                return response
            finally:
                observe(time.perf_counter() - started_s)
            self._calls.labels(method, failure.status).inc()
            await _fail(context, failure)
            return None

        return serve


async def _fail(context: Any, error: TruespanError) -> None:
    status = status_of(error)
    await context.abort(grpc.StatusCode[error.status], status.message, trailers_of(status))
