"""A leader's part in moving a range of keys, as its source or its target.

The source watches the range: it lists what is written there from then on, so that the mover can
copy once and then catch up on the changes alone. A watch lives in memory and dies with the tenure.
"""

from dataclasses import dataclass, field

from truespan.errors import FailedPrecondition, Unavailable
from truespan.runtime.disk import Pair
from truespan.runtime.packed import Packed
from truespan.runtime.rpc import Method
from truespan.storage.mvcc import describe
from truespan.storage.spans import Span, intersect
from truespan.tablet.commands import Import
from truespan.tablet.holds import Hold, Holds
from truespan.tablet.locks import Mode
from truespan.tablet.protocol import GroupRequest, Ticket
from truespan.tablet.state import TabletState
from truespan.tablet.tenure import Tenure

_PAGE_BYTES = 1 << 20
_PAGE_VERSIONS = 4_000
_MAX_CHANGES = 500_000
CHANGES_PER_REPLY = 2_000
_IDLE_CHORES = 60

Change = tuple[Span, int]
"""Keys that may have versions from this timestamp on."""


class WatchRequest(GroupRequest):
    move: int
    span: Span


class _Watched(GroupRequest):
    move: int
    ticket: Ticket


class ChangesRequest(_Watched):
    seen: int


class ExportRequest(_Watched):
    database: int
    changes: list[Change]
    after: bytes
    """The last version of the first change that has been exported already."""


class Exported(Packed):
    versions: list[Pair]
    horizon_ns: int
    changes_done: int
    after: bytes


class ImportRequest(GroupRequest):
    command: Import


WATCH = Method("tablet.watch", WatchRequest, Ticket)
CHANGES = Method("tablet.changes", ChangesRequest, list[Change])
EXPORT = Method("tablet.export", ExportRequest, Exported)
IMPORT = Method("tablet.import", ImportRequest, type(None))


@dataclass
class _Watch:
    span: Span
    ticket: Ticket
    changes: list[Change] = field(default_factory=list)
    forgotten: int = 0
    idle_chores: int = 0


class Transfers:
    def __init__(self, tenure: Tenure, state: TabletState, holds: Holds) -> None:
        self._tenure = tenure
        self._state = state
        self._tickets = holds.tickets
        self._watches: dict[int, _Watch] = {}
        holds.after_write = self._note

    def is_watched(self, key: bytes) -> bool:
        """If so its old versions must stay, or a deletion could vanish before it was copied."""
        return any(watch.span[0] <= key < watch.span[1] for watch in self._watches.values())

    def expire(self) -> None:
        for move, watch in list(self._watches.items()):
            watch.idle_chores += 1
            gone = not any(intersect(c.owned, watch.span) for c in self._state.charters.values())
            if gone or watch.idle_chores > _IDLE_CHORES or len(watch.changes) > _MAX_CHANGES:
                del self._watches[move]

    async def watch(self, request: WatchRequest) -> Ticket:
        self._tenure.check()
        if request.move not in self._watches:
            self._watches[request.move] = _Watch(request.span, next(self._tickets))
        ticket = self._watches[request.move].ticket
        # Any collection that was proposed before the watch must be over before the copy begins.
        await self._tenure.replicate(None)
        return ticket

    async def changes(self, request: ChangesRequest) -> list[Change]:
        watch = self._watch_for(request)
        if request.seen < watch.forgotten:
            raise FailedPrecondition("those changes have been taken already")
        del watch.changes[: request.seen - watch.forgotten]
        watch.forgotten = request.seen
        return watch.changes[:CHANGES_PER_REPLY]

    async def export(self, request: ExportRequest) -> Exported:
        self._watch_for(request)
        horizon_ns = self._state.earliest_ns.get(request.database, 0)
        versions: list[Pair] = []
        steps = size_bytes = 0
        for done, (span, since_ns) in enumerate(request.changes):
            for name, value in self._state.versions.history(span, b"" if done else request.after):
                key, timestamp_ns = describe(name) if since_ns else (b"", 0)
                if timestamp_ns >= since_ns:
                    versions.append((name, value))
                    size_bytes += len(name) + len(value)
                elif span[1] == key + b"\x00":
                    break  # The rest of this one row is older still.
                steps += 1
                if steps >= _PAGE_VERSIONS or size_bytes >= _PAGE_BYTES:
                    return Exported(versions, horizon_ns, done, name)
        return Exported(versions, horizon_ns, len(request.changes), b"")

    async def take_in(self, request: ImportRequest) -> None:
        self._tenure.check()
        charter = self._state.charters.get(request.command.database)
        if charter is None or charter.move != request.command.move:
            raise Unavailable("the group does not expect that move yet")
        await self._tenure.replicate(request.command)

    def _watch_for(self, request: _Watched) -> _Watch:
        self._tenure.check()
        watch = self._watches.get(request.move)
        if watch is None or watch.ticket != request.ticket:
            raise FailedPrecondition(
                "the source stopped watching the range, as it does when its leader changes"
            )
        watch.idle_chores = 0
        return watch

    def _note(self, hold: Hold) -> None:
        for watch in self._watches.values():
            written = ((start, end) for mode, start, end in hold.claims() if mode != Mode.READ)
            since_ns = hold.timestamp_ns or 0
            watch.changes += [(span, since_ns) for span in intersect(written, watch.span)]
