"""The HTTP port: metrics and probes for anyone, and the status and console for readers.

Whatever belongs to the event loop is fetched from it, with a time limit.
"""

import asyncio
import contextlib
import functools
import json
import logging
from collections.abc import Awaitable, Callable, Coroutine
from http import HTTPStatus
from typing import TYPE_CHECKING, Any

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, CollectorRegistry, generate_latest

from truespan.errors import TruespanError
from truespan.security.choice import is_loopback
from truespan.server.http import FOREIGN_HOST, JSON, Request, Response, serving

if TYPE_CHECKING:
    from truespan.runtime.tls import Tls

log = logging.getLogger(__name__)

STUCK_AFTER_S = 5.0

_NO_CERTIFICATE = Response(
    HTTPStatus.FORBIDDEN,
    "this needs a certificate: use `truespan console` or `truespan status`, or https://\n",
)


class Monitoring:
    def __init__(
        self,
        metrics: CollectorRegistry,
        not_ready: Callable[[], str | None],
        stuck_after_s: float = STUCK_AFTER_S,
        tls: "Tls | None" = None,
    ) -> None:
        self._loop = asyncio.get_running_loop()
        self._stuck_after_s = stuck_after_s
        self._tls = tls

        def scrape() -> Response:
            text = generate_latest(metrics).decode()
            return Response(HTTPStatus.OK, text, CONTENT_TYPE_PLAIN_0_0_4)

        async def liveness() -> Response:
            return Response(HTTPStatus.OK, "ok\n")

        async def readiness() -> Response:
            if reason := not_ready():
                return Response(HTTPStatus.SERVICE_UNAVAILABLE, f"{reason}\n")
            return Response(HTTPStatus.OK, "ok\n")

        self._for_readers: dict[str, Callable[[], Response]] = {}
        self._for_anyone: dict[str, Callable[[], Response]] = {
            "/metrics": scrape,
            "/healthz": self._on_loop(liveness),
            "/readyz": self._on_loop(readiness),
        }
        if tls is not None:
            self._for_anyone["/certificates"] = lambda: Response(
                HTTPStatus.OK, json.dumps(tls.describe()), JSON
            )

    def offer_report(self, path: str, gather: Callable[[], Awaitable[dict[str, Any]]]) -> None:
        async def report() -> Response:
            return Response(HTTPStatus.OK, json.dumps(await gather()), JSON)

        self._for_readers[path] = self._on_loop(report)

    def offer_file(self, path: str, text: str, content_type: str) -> None:
        self._for_readers[path] = lambda: Response(HTTPStatus.OK, text, content_type)

    def listening(self, host: str, port: int) -> contextlib.AbstractContextManager[int]:
        """Yields the port."""
        tls, respond = self._tls, functools.partial(self._respond, is_loopback(host))
        return serving(host, port, respond, (lambda: tls.current.accepting) if tls else None)

    def _respond(self, is_local: bool, request: Request) -> Response:
        if route := self._for_anyone.get(request.path):
            return route()
        if route := self._for_readers.get(request.path):
            return self._refusal(is_local, request) or route()
        paths = (path for path in self._for_anyone | self._for_readers if path.count("/") == 1)
        return Response(HTTPStatus.NOT_FOUND, f"try {', '.join(paths)}\n")

    def _refusal(self, is_local: bool, request: Request) -> Response | None:
        """The client port's rule: with TLS a reader's certificate, and without it none."""
        if self._tls is None:
            return FOREIGN_HOST if is_local and not request.names_this_machine() else None
        if request.session is None:
            return _NO_CERTIFICATE
        from truespan.server.guard import check_reader  # Plain text is spared its libraries.

        try:
            check_reader(self._tls, request.session)
        except TruespanError as error:
            return Response(HTTPStatus.FORBIDDEN, f"{error}\n")
        return None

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
