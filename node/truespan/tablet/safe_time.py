"""The latest timestamp at which a replica can serve a read with no help from the leader."""

from collections import deque

from truespan.paxos.messages import Closed
from truespan.tablet.store import ReplicaStore

_MAX_PENDING = 16


class SafeTime:
    """A leader closes only timestamps that have passed, so there is no commit wait to sit out."""

    def __init__(self, store: ReplicaStore) -> None:
        self._store = store
        self._heard_ns = self._closed_ns = 0
        self._pending: deque[Closed] = deque()

    def hear(self, closed: Closed) -> None:
        if closed.timestamp_ns > self._heard_ns:
            self._heard_ns = closed.timestamp_ns
            if len(self._pending) == _MAX_PENDING:
                self._pending.pop()
            self._pending.append(closed)
            self._advance()

    def now_ns(self) -> int:
        self._advance()
        prepared = self._store.state.prepared.values()
        return min([self._closed_ns, *(each.timestamp_ns - 1 for each in prepared)])

    def _advance(self) -> None:
        while self._pending and self._pending[0].index <= self._store.state.applied.index:
            self._closed_ns = self._pending.popleft().timestamp_ns
