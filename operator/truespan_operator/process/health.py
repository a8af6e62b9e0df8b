"""The operator's /metrics, /healthz and /readyz, answered by the event loop that they vouch for."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

# Returns what is wrong, if anything is.
Check = Callable[[], str | None]


@asynccontextmanager
async def serve_health(port: int, *, not_live: Check, not_ready: Check) -> AsyncIterator[None]:
    application = web.Application()
    application.router.add_get("/metrics", _metrics)
    application.router.add_get("/healthz", _probe(not_live))
    application.router.add_get("/readyz", _probe(not_ready))
    runner = web.AppRunner(application, access_log=None)
    await runner.setup()
    try:
        await web.TCPSite(runner, port=port).start()
        yield
    finally:
        await runner.cleanup()


async def _metrics(_: web.Request) -> web.Response:
    return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_LATEST})


def _probe(check: Check) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        complaint = check()
        return web.Response(status=503 if complaint else 200, text=complaint or "ok")

    return answer
