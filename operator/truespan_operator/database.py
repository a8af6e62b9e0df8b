"""Asks the spanservers how the database is."""

import asyncio
import logging

import aiohttp
import msgspec

from truespan_operator import pods
from truespan_operator.kube import Object
from truespan_operator.manifests.names import HTTP_PORT

log = logging.getLogger(__name__)

TIMEOUT = aiohttp.ClientTimeout(total=3)


# Servers may be older or newer than the operator, so these hold only the fields that it needs.
class Server(msgspec.Struct, frozen=True):
    name: str
    zone: str
    live: bool


class Replica(msgspec.Struct, frozen=True):
    server: str
    type: str


class Group(msgspec.Struct, frozen=True):
    replicas: list[Replica]


class Time(msgspec.Struct, frozen=True):
    primary: str | None = None


class Report(msgspec.Struct, frozen=True):
    """One server's view of the universe."""

    ready: bool
    reason: str = ""
    servers: list[Server] = []
    groups: list[Group] = []
    time: Time = Time()


async def ask_servers(http: aiohttp.ClientSession, servers: list[Object]) -> Report | None:
    """The view of the best-connected server, since one that is cut off sees a dead universe."""
    asked = [pod for pod in servers if pods.is_running(pod)]
    answers = await asyncio.gather(*(_ask(http, pod) for pod in asked))
    return max(
        (report for report in answers if report),
        key=lambda report: (report.ready, sum(server.live for server in report.servers)),
        default=None,
    )


async def _ask(http: aiohttp.ClientSession, pod: Object) -> Report | None:
    address = pod["status"]["podIP"]
    host = f"[{address}]" if ":" in address else address
    try:
        async with http.get(f"http://{host}:{HTTP_PORT}/status", timeout=TIMEOUT) as response:
            response.raise_for_status()
            return msgspec.json.decode(await response.read(), type=Report)
    except (aiohttp.ClientError, TimeoutError) as error:
        log.debug("%s did not answer: %r", pod["metadata"]["name"], error)
    except msgspec.DecodeError as error:
        log.warning("cannot read the status of %s: %s", pod["metadata"]["name"], error)
    return None
