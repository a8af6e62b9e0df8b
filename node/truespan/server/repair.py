"""Looks for damage in a running server's store, and gives it up once the rest can do without.

Patching a store in place could drop a promise unnoticed. A server with an empty one is a new
member, which the universe already knows how to fill.
"""

import asyncio
import logging

from prometheus_client import Gauge

from truespan.errors import DataLoss
from truespan.paxos.membership import Membership, is_majority
from truespan.runtime.environment import Runtime
from truespan.runtime.rocks import RocksDisk
from truespan.runtime.tasks import Tasks, report_fatal
from truespan.server.data_folder import DataFolder
from truespan.server.node import Node

log = logging.getLogger(__name__)

FIRST_SCRUB_S = (60, 3_600)
"""At random, so that servers which start together do not find their damage together."""
SCRUB_EVERY_S = 86_400
_SCRUB_REST_S = 0.05
_CHECK_EVERY_S = 1.0


class Repair:
    def __init__(self, folder: DataFolder, disk: RocksDisk, node: Node, runtime: Runtime) -> None:
        self._folder = folder
        self._disk = disk
        self._node = node
        self._random = runtime.random
        self._damage: DataLoss | None = None
        self._tasks = Tasks()
        Gauge(
            "truespan_disk_damaged",
            "1 while this server has damaged files, in use or set aside.",
            registry=runtime.metrics,
        ).set_function(lambda: bool(self._damage or folder.set_aside_copies()))

    def start(self) -> None:
        self._disk.on_damage = self._found
        self._tasks.spawn(self._scrub())
        self._tasks.spawn(self._discard_once_rebuilt())

    def stop(self) -> None:
        self._tasks.cancel()

    def _found(self, damage: DataLoss) -> None:
        """If the process ends here, the read that met the damage is served by another replica."""
        self._leave_if_spared(damage)
        if self._damage is None:
            self._damage = damage
            log.error(
                "%s. The others cannot do without this server, so it serves what it can", damage
            )
            self._tasks.spawn(self._wait_to_be_spared(damage))

    async def _wait_to_be_spared(self, damage: DataLoss) -> None:
        while True:
            await asyncio.sleep(_CHECK_EVERY_S)
            self._leave_if_spared(damage)

    def _leave_if_spared(self, damage: DataLoss) -> None:
        if self._can_be_spared():
            self._folder.condemn(damage)
            report_fatal("the store is damaged, and will be rebuilt from other servers", damage)

    def _can_be_spared(self) -> bool:
        roster, peers, me = self._node.roster, self._node.peers, self._node.rpc.me
        for group in roster.groups_of(me):
            members = roster.groups[group].replicas
            rest = Membership(
                tuple(m for m in members if m.server != me and peers.is_live(m.server))
            )
            if not (rest.possible_leaders and is_majority(Membership(members).voters, rest.voters)):
                return False
        return peers.all_settled()

    async def _scrub(self) -> None:
        """So that damage to rows that nobody reads is found while the other copies are whole."""
        await asyncio.sleep(self._random.uniform(*FIRST_SCRUB_S))
        while self._damage is None:
            key: bytes | None = b""
            while key is not None:
                try:
                    key = self._disk.scrub_from(key)
                except DataLoss:
                    return
                await asyncio.sleep(_SCRUB_REST_S)
            await asyncio.sleep(SCRUB_EVERY_S)

    async def _discard_once_rebuilt(self) -> None:
        while self._folder.set_aside_copies():
            await asyncio.sleep(_CHECK_EVERY_S)
            if self._node.rpc.me in self._node.roster.servers:
                status = await self._node.status()
                if status["ready"] and status["placement"] and status["placement"]["settled"]:
                    await asyncio.to_thread(self._folder.discard_set_aside)
