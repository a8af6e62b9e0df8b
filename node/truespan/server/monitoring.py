"""The HTTP port: metrics, probes and status.

It is served by threads, so that it still answers when the event loop does not. Whatever belongs to
the loop is fetched from it, with a time limit.

It is always plain text, for the kubelet and Prometheus. So under TLS it does not give the status.
"""

import asyncio
import contextlib
import json
import logging
import socket
import socketserver
import threading
from collections.abc import Awaitable, Callable, Coroutine, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import TYPE_CHECKING, Any, NamedTuple

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from truespan.server.addresses import binding, family_of

if TYPE_CHECKING:
    from truespan.runtime.tls import Tls

log = logging.getLogger(__name__)

STUCK_AFTER_S = 5.0


class Response(NamedTuple):
    status: HTTPStatus
    body: str
    content_type: str = "text/plain; charset=utf-8"


class Monitoring:
    def __init__(
        self,
        metrics: CollectorRegistry,
        not_ready: Callable[[], str | None],
        status: Callable[[], Awaitable[dict[str, Any]]] | None = None,
        stuck_after_s: float = STUCK_AFTER_S,
        tls: "Tls | None" = None,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._stuck_after_s = stuck_after_s

        def scrape() -> Response:
            text = generate_latest(metrics).decode()
            return Response(HTTPStatus.OK, text, CONTENT_TYPE_PLAIN_0_0_4)

        async def liveness() -> Response:
            return Response(HTTPStatus.OK, "ok\n")

        async def readiness() -> Response:
            if reason := not_ready():
                return Response(HTTPStatus.SERVICE_UNAVAILABLE, f"{reason}\n")
            return Response(HTTPStatus.OK, "ok\n")

        self._routes: dict[str, Callable[[], Response]] = {
            "/metrics": scrape,
            "/healthz": self._on_loop(liveness),
            "/readyz": self._on_loop(readiness),
        }
        if tls is not None:
            self._routes["/certificates"] = lambda: Response(
                HTTPStatus.OK, json.dumps(tls.describe()), "application/json"
            )
        if status is not None and tls is not None:
            self._routes["/status"] = lambda: Response(
                HTTPStatus.FORBIDDEN, "this needs a certificate: use `truespan status`\n"
            )
        elif status is not None:

            async def report() -> Response:
                return Response(HTTPStatus.OK, json.dumps(await status()), "application/json")

            self._routes["/status"] = self._on_loop(report)

    @contextlib.contextmanager
    def listening(self, host: str, port: int) -> Iterator[int]:
        """Yields the port."""
        with binding(host, port, "--http-port"):
            server = _Server(host, port, self._respond)
        with server:
            threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
            try:
                yield server.server_address[1]
            finally:
                server.socket.shutdown(socket.SHUT_RDWR)  # Wakes the thread from its poll.
                server.shutdown()

    def _respond(self, path: str) -> Response:
        if (route := self._routes.get(path)) is None:
            return Response(HTTPStatus.NOT_FOUND, f"try {', '.join(self._routes)}\n")
        try:
            return route()
        except Exception as error:
            log.exception("%s failed", path)
            return Response(HTTPStatus.INTERNAL_SERVER_ERROR, f"{error!r}\n")

    def _on_loop(
        self, route: Callable[[], Coroutine[Any, Any, Response]]
    ) -> Callable[[], Response]:
        def fetch() -> Response:
            answer = asyncio.run_coroutine_threadsafe(route(), self._loop)
            try:
                return answer.result(self._stuck_after_s)
            except TimeoutError:
                answer.cancel()
                reason = f"the event loop has not answered in {self._stuck_after_s:g} s"
                log.warning("%s", reason)
                return Response(HTTPStatus.SERVICE_UNAVAILABLE, f"{reason}\n")

        return fetch


class _Server(socketserver.ThreadingTCPServer):
    """Not `HTTPServer`, which looks up its own name, and stalls where there is no DNS."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(self, host: str, port: int, respond: Callable[[str], Response]) -> None:
        self.address_family = family_of(host)
        self.respond = respond
        super().__init__((host, port), _Handler)


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 10

    def handle(self) -> None:
        with contextlib.suppress(ConnectionError):  # A probe that gave up is no news.
            super().handle()

    def do_GET(self) -> None:
        response = self.server.respond(self.path.partition("?")[0])
        body = response.body.encode()
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        log.debug(format, *args)
