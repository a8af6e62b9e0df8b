"""Asks the spanservers how the database is."""

import asyncio
import logging
from typing import Any

import grpc
import msgspec

from truespan.security.channel import Access
from truespan.server.addresses import join_address
from truespan.server.universe_protocol import SERVICE
from truespan.spec.policy import Policy
from truespan_operator import pods
from truespan_operator.kube import Object
from truespan_operator.manifests.names import CLIENT_PORT

log = logging.getLogger(__name__)

TIMEOUT_S = 3
_STATUS = f"/{SERVICE}/Status"


# Servers may be older or newer than the operator, so these hold only the fields that it needs.
class Server(msgspec.Struct, frozen=True):
    name: str
    zone: str
    live: bool
    groups: int | None = None
    disk_full: bool = False


class Replica(msgspec.Struct, frozen=True):
    server: str
    type: str
    applied: int | None = None
    """None if it did not answer, as when its disk has been replaced."""


class Group(msgspec.Struct, frozen=True):
    replicas: list[Replica]
    leader: str | None = None
    placement: str | None = None
    settled: bool = True


class Moving(msgspec.Struct, frozen=True):
    database: str
    copied_bytes: int
    expected_bytes: int


class Progress(msgspec.Struct, frozen=True):
    settled: bool
    roster_version: int = 0
    groups_changing: int = 0
    misplaced_ranges: int = 0
    problems: list[str] = []
    moving: Moving | None = None


class Time(msgspec.Struct, frozen=True):
    primary: str | None = None
    epoch: int = 0
    successor: str | None = None
    voters: list[str] = []


class Report(msgspec.Struct, frozen=True):
    """One server's view of the universe."""

    ready: bool
    reason: str = ""
    servers: list[Server] = []
    groups: list[Group] = []
    time: Time = Time()
    roster_version: int = 0
    policy: dict[str, Any] | None = None
    placement: Progress | None = None

    def has(self, policy: Policy) -> bool:
        stored, wanted = self.policy or {}, msgspec.json.decode(msgspec.json.encode(policy))
        return all(stored.get(field) == value for field, value in wanted.items())

    def progress_on(self, policy: Policy | None) -> Progress | None:
        """None unless the placement driver speaks of this very policy."""
        is_current = self.placement and self.placement.roster_version == self.roster_version
        return self.placement if is_current and policy and self.has(policy) else None


async def ask_servers(servers: list[Object]) -> Report | None:
    """The view of the best-connected server, since one that is cut off sees a dead universe."""
    asked = [pod for pod in servers if pods.is_running(pod)]
    answers = await asyncio.gather(*(_ask(pod) for pod in asked))
    return max(
        (report for report in answers if report),
        key=lambda r: (r.ready, r.roster_version, sum(server.live for server in r.servers)),
        default=None,
    )


async def _ask(pod: Object) -> Report | None:
    host = pod["status"]["podIP"]
    try:
        async with Access.chosen(host).async_channel(join_address(host, CLIENT_PORT)) as channel:
            ask: grpc.aio.UnaryUnaryMultiCallable[bytes, bytes] = channel.unary_unary(_STATUS)
            return msgspec.json.decode(await ask(b"", timeout=TIMEOUT_S), type=Report)
    except grpc.aio.AioRpcError as error:
        log.debug("%s did not answer: %s", pod["metadata"]["name"], error.details())
    except msgspec.DecodeError as error:
        log.warning("cannot read the status of %s: %s", pod["metadata"]["name"], error)
    return None
