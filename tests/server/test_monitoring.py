import asyncio
import contextlib
from http.client import HTTPConnection

import pytest
from prometheus_client import CollectorRegistry, Counter

from tests.support.universe import http_get
from truespan.server.monitoring import Monitoring


def test_a_stuck_event_loop_fails_liveness_and_is_still_scraped():
    async def scenario():
        metrics = CollectorRegistry()
        Counter("commits", "Commits.", registry=metrics).inc()
        monitoring = Monitoring(metrics, lambda: None, stuck_after_s=0.1)
        with monitoring.listening("127.0.0.1", 0) as port:
            # These block the loop for as long as they take.
            code, body = http_get(f"127.0.0.1:{port}", "/healthz")
            assert (code, body) == (503, "the event loop has not answered in 0.1 s\n")
            assert "commits_total 1.0" in http_get(f"127.0.0.1:{port}", "/metrics")[1]

    asyncio.run(scenario())


def test_readiness_gives_its_reason_and_liveness_does_not_depend_on_it():
    async def scenario():
        reasons = [None, "no leader"]
        with Monitoring(CollectorRegistry(), reasons.pop).listening("127.0.0.1", 0) as port:

            async def get(path):
                return await asyncio.to_thread(http_get, f"127.0.0.1:{port}", path)

            assert await get("/healthz") == (200, "ok\n")
            assert await get("/readyz") == (503, "no leader\n")
            assert await get("/readyz?verbose") == (200, "ok\n")
            assert await get("/status") == (404, "try /metrics, /healthz, /readyz\n")

    asyncio.run(scenario())


@pytest.mark.parametrize(
    ("host", "code"),
    [("localhost:80", 200), ("127.0.0.1", 200), ("[::1]:80", 200), ("a.example", 403), ("[", 403)],
)
def test_a_web_page_cannot_read_the_console_by_pointing_its_name_at_loopback(host, code):
    async def scenario():
        monitoring = Monitoring(CollectorRegistry(), lambda: None)
        monitoring.offer_file("/", "queries", "text/plain")
        with (
            monitoring.listening("127.0.0.1", 0) as port,
            contextlib.closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection,
        ):
            connection.request("GET", "/", headers={"Host": host})
            assert connection.getresponse().status == code

    asyncio.run(scenario())
