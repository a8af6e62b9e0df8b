"""A small HTTP server on threads, which answers even when the event loop does not."""

import contextlib
import ipaddress
import logging
import socket
import socketserver
import ssl
import threading
from collections.abc import Callable, Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from truespan.server.addresses import binding, family_of

log = logging.getLogger(__name__)

JSON = "application/json"

_PATIENCE_S = 10
_TLS_HANDSHAKE = b"\x16"
_HEADERS = {
    "Cache-Control": "no-store",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
}


class Request(NamedTuple):
    path: str
    host: str
    session: ssl.SSLSocket | None
    """If it came by TLS."""

    def names_this_machine(self) -> bool:
        """A web page can reach a port of loopback, by a name of its own that resolves to it."""
        try:
            name = urlsplit(f"//{self.host}").hostname or "localhost"
            return name == "localhost" or bool(ipaddress.ip_address(name))
        except ValueError:
            return False


class Response(NamedTuple):
    status: HTTPStatus
    body: str
    content_type: str = "text/plain; charset=utf-8"


Respond = Callable[[Request], Response]

FOREIGN_HOST = Response(HTTPStatus.FORBIDDEN, "use localhost or an IP address in the URL\n")


@contextlib.contextmanager
def serving(
    host: str, port: int, respond: Respond, tls: Callable[[], ssl.SSLContext] | None = None
) -> Iterator[int]:
    """Yields the port. With `tls`, that one port speaks both HTTP and HTTPS."""
    with binding(host, port, "--http-port"):
        server = _Server(host, port, respond, tls)
    with server:
        threading.Thread(target=server.serve_forever, name="http", daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.socket.shutdown(socket.SHUT_RDWR)  # Wakes the thread from its poll.
            server.shutdown()


class _Server(socketserver.ThreadingTCPServer):
    """Not `HTTPServer`, which looks up its own name, and stalls where there is no DNS."""

    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 64

    def __init__(
        self, host: str, port: int, respond: Respond, tls: Callable[[], ssl.SSLContext] | None
    ) -> None:
        self.address_family = family_of(host)
        self.respond = respond
        self._tls = tls
        super().__init__((host, port), _Handler)

    def finish_request(self, request: Any, client_address: Any) -> None:
        with contextlib.suppress(OSError):  # A probe that gave up, or a stranger, is no news.
            request.settimeout(_PATIENCE_S)
            if self._tls is None or request.recv(1, socket.MSG_PEEK) != _TLS_HANDSHAKE:
                super().finish_request(request, client_address)
                return
            with self._tls().wrap_socket(request, server_side=True) as session:
                super().finish_request(session, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: _Server

    def do_GET(self) -> None:
        session = self.connection if isinstance(self.connection, ssl.SSLSocket) else None
        request = Request(self.path.partition("?")[0], self.headers.get("Host", ""), session)
        try:
            response = self.server.respond(request)
        except Exception as error:
            log.exception("%s failed", request.path)
            response = Response(HTTPStatus.INTERNAL_SERVER_ERROR, f"{error!r}\n")
        body = response.body.encode()
        self.send_response(response.status)
        self.send_header("Content-Type", response.content_type)
        self.send_header("Content-Length", str(len(body)))
        for name, value in _HEADERS.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        log.debug(format, *args)
