"""The operator's /metrics, /healthz and /readyz, answered by the event loop that they vouch for."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest


@asynccontextmanager
async def serve_health(
    port: int, *, is_live: Callable[[], bool], is_ready: Callable[[], bool]
) -> AsyncIterator[None]:
    application = web.Application()
    application.router.add_get("/metrics", _metrics)
    application.router.add_get("/healthz", _probe(is_live, "a reconcile is stuck"))
    application.router.add_get("/readyz", _probe(is_ready, "starting"))
    runner = web.AppRunner(application, access_log=None)
    await runner.setup()
    try:
        await web.TCPSite(runner, port=port).start()
        yield
    finally:
        await runner.cleanup()


async def _metrics(_: web.Request) -> web.Response:
    return web.Response(body=generate_latest(), headers={"Content-Type": CONTENT_TYPE_LATEST})


def _probe(check: Callable[[], bool], complaint: str) -> Handler:
    async def answer(_: web.Request) -> web.Response:
        return web.Response(text="ok") if check() else web.Response(status=503, text=complaint)

    return answer
