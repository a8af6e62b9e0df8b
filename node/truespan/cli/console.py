"""`truespan console`: the console on loopback, for a browser that has no client certificate."""

import contextlib
import json
import secrets
import time
from collections.abc import Sequence
from http import HTTPStatus

from truespan.cli.commands.flags import LOOPBACK
from truespan.client.universe import UniverseClient
from truespan.console import site
from truespan.errors import TruespanError, Unavailable
from truespan.server.http import JSON, Request, Response, serving


def run_console(endpoints: Sequence[str], port: int) -> None:
    # The machine's other users can reach the port too, and must not borrow our certificate.
    secret, files, servers = secrets.token_urlsafe(16), site.files(), list(endpoints)

    def respond(request: Request) -> Response:
        given, slash, rest = request.path[1:].partition("/")
        if not secrets.compare_digest(given.encode(), secret.encode()):
            return Response(HTTPStatus.FORBIDDEN, "use the address that the command printed\n")
        if (path := slash + rest) in files:
            return Response(HTTPStatus.OK, *files[path])
        if path != site.DATA_PATH:
            return Response(HTTPStatus.NOT_FOUND, "use the address that the command printed\n")
        try:
            return Response(HTTPStatus.OK, _overview(servers), JSON)
        except TruespanError as error:
            return Response(HTTPStatus.BAD_GATEWAY, f"{error}\n")

    _overview(servers)  # A wrong address or certificate is an error now, not in the browser.
    with serving(LOOPBACK, port, respond) as bound, contextlib.suppress(KeyboardInterrupt):
        print(f"The console is at http://{LOOPBACK}:{bound}/{secret}/ until Ctrl-C.", flush=True)
        while True:
            time.sleep(0.2)  # Another thread may take the signal, and this one would sleep on.


def _overview(servers: list[str]) -> str:
    """Whichever server answers is asked first the next time."""
    for endpoint in (order := list(servers)):
        try:
            overview = UniverseClient(endpoint).overview()
        except Unavailable as error:
            failure = error
            continue
        servers[:] = sorted(order, key=lambda each: each != endpoint)
        return json.dumps(overview)
    raise failure
