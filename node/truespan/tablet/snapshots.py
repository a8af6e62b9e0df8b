"""Copying a group's state to a replica that the log no longer reaches.

The receiver pulls one chunk at a time from a frozen view and stages it on its disk, so memory stays
flat at both ends and a crash at any point leaves the old state whole.
"""

import contextlib
import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import msgspec
from msgspec.structs import replace

from truespan.errors import Internal, Unavailable
from truespan.runtime.disk import Pair
from truespan.runtime.rpc import Method, ServerId, Unreachable
from truespan.storage.room import Room, room_on
from truespan.tablet.context import Context
from truespan.tablet.replica import Replica

log = logging.getLogger(__name__)

_CHUNK_BYTES = 256 << 10
_ATTEMPTS = 3
_IDLE_TICKS = 50
_MAX_TRANSFERS = 8


class _Fetch(msgspec.Struct, array_like=True, frozen=True):
    group: int
    transfer: int
    chunk: int
    for_witness: bool


_FETCH = Method("tablet.fetch_snapshot", _Fetch, list[Pair])


@dataclass
class _Transfer:
    replica: Replica
    pairs: Iterator[Pair]
    chunk: int = -1
    last_sent: list[Pair] | None = None
    idle_ticks: int = 0


class Snapshots:
    def __init__(
        self, context: Context, replicas: dict[int, Replica], flush: Callable[[], None]
    ) -> None:
        self._context = context
        self._replicas = replicas
        self._flush = flush
        self._sending: dict[int, _Transfer] = {}
        self._receiving: set[int] = set()
        context.rpc.serve(_FETCH, self._serve)

    def fetch(self, replica: Replica, source: ServerId) -> None:
        """If it cannot start now, or fails, the leader's next heartbeat prompts it again."""
        if replica.group not in self._receiving and len(self._receiving) < _MAX_TRANSFERS:
            self._receiving.add(replica.group)
            self._context.tasks.spawn(self._receive(replica, source))

    def is_receiving(self, group: int) -> bool:
        return group in self._receiving

    def tick(self) -> None:
        for number, transfer in list(self._sending.items()):
            transfer.idle_ticks += 1
            if transfer.idle_ticks > _IDLE_TICKS:
                del self._sending[number]
                transfer.replica.trimmer.pins -= 1

    async def _serve(self, request: _Fetch) -> list[Pair]:
        transfer = self._sending.get(request.transfer)
        if transfer is None:
            replica = self._replicas.get(request.group)
            if request.chunk != 0 or replica is None or not replica.store.state.applied.index:
                raise Unavailable("the snapshot is no longer on offer")
            transfer = _Transfer(replica, replica.store.state.export(request.for_witness))
            self._sending[request.transfer] = transfer
            replica.trimmer.pins += 1
        if request.chunk == transfer.chunk + 1:
            # If the read fails, so must a repeat: the spent iterator would pass for the end.
            transfer.chunk, transfer.last_sent = request.chunk, None
            transfer.last_sent = _take_chunk(transfer.pairs)
        if request.chunk != transfer.chunk or transfer.last_sent is None:
            raise Unavailable("that part of the snapshot has been passed")
        transfer.idle_ticks = 0
        return transfer.last_sent

    async def _receive(self, replica: Replica, source: ServerId) -> None:
        transfer = self._context.runtime.random.getrandbits(62)
        request = _Fetch(replica.group, transfer, 0, self._context.is_witness)
        try:
            while pairs := await self._fetch_chunk(source, request):
                if room_on(self._context.runtime.disk) is Room.EXHAUSTED:
                    raise Unavailable("the disk is full")
                replica.store.stage(pairs)
                request = replace(request, chunk=request.chunk + 1)
            self._install(replica, source)
        except Unavailable as error:
            log.warning(
                "group %d: the snapshot from %s broke off: %s", replica.group, source, error
            )
        replica.store.clear_staged()
        self._receiving.discard(replica.group)

    async def _fetch_chunk(self, source: ServerId, request: _Fetch) -> list[Pair]:
        try:
            for _ in range(_ATTEMPTS - 1):
                with contextlib.suppress(Unreachable):
                    return await self._context.rpc.call(source, _FETCH, request)
            return await self._context.rpc.call(source, _FETCH, request)
        except Internal as error:  # The source's fault, such as a damaged file, is not ours.
            raise Unavailable(str(error)) from None

    def _install(self, replica: Replica, source: ServerId) -> None:
        self._flush()
        snapshot = replica.store.staged_state()
        if not replica.paxos.learn(snapshot.applied):
            replica.install(snapshot)
            self._context.metrics.snapshots.inc()
            log.info("group %d: caught up by a snapshot from %s", replica.group, source)
        replica.wake()


def _take_chunk(pairs: Iterator[Pair]) -> list[Pair]:
    chunk, size_bytes = [], 0
    for pair in pairs:
        chunk.append(pair)
        size_bytes += len(pair[0]) + len(pair[1])
        if size_bytes >= _CHUNK_BYTES:
            break
    return chunk
