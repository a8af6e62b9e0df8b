"""Which calls begin now, which wait, and which are refused.

Beginning every call at once would stretch a turn of the event loop to seconds: leases would lapse,
and all the calls would miss their deadlines together. So only a slice of each turn goes to new
calls, and only so many are under way. That limit follows the length of turns and not the calls'
latency, so those that wait for a lock, a leader or a slow reader soon hold up no others.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from time import monotonic

from truespan.runtime.rpc import Rpc
from truespan.transport.call import Call

SLICE_S = 0.01
TICK_S = 0.025
LONGEST_TURN_S = 0.05
LONGEST_WAIT_S = 1.0
MAX_WAITING = 4_096

_MAX_PER_TURN = 64
_LOWEST_LIMIT, _RESTING_LIMIT = 2, 32
_URGENT_EXTRA, _LONGEST_URGENT_WAIT_S = 32, 5.0
_GROWTH = 1.25
_GENERATION_S = 1.0
_BUSY = "This server has more calls than it can serve"


class Admission:
    def __init__(
        self,
        begin: Callable[[Call], asyncio.Future[None]],
        shed: Callable[[Call, str], None],
        is_urgent: Callable[[Call], bool],
    ) -> None:
        """Urgent calls free what others wait for. They go first, and may pass the limit."""
        self._begin = begin
        self._shed = shed
        self._is_urgent = is_urgent
        self._young: set[asyncio.Future[None]] = set()
        self._ageing: set[asyncio.Future[None]] = set()
        self._aged_s = 0.0
        self._urgent: deque[Call] = deque()
        self._ordinary: deque[Call] = deque()
        self._limit, self._per_turn = _RESTING_LIMIT, 8
        self._is_due = self._has_met_limit = False
        self._peers_turn_s = self._slice_began_s = 0.0

    @property
    def running(self) -> int:
        """Only for their first second or two. Work that is longer takes turns among itself."""
        return len(self._young) + len(self._ageing)

    @property
    def waiting(self) -> int:
        return len(self._urgent) + len(self._ordinary)

    def offer(self, call: Call) -> None:
        queue = self._urgent if self._is_urgent(call) else self._ordinary
        if len(queue) >= MAX_WAITING:
            self._shed(call, _BUSY)
        else:
            queue.append(call)
            self._wake()

    async def regulate(self, rpc: Rpc) -> None:
        """A leader cannot refuse its peers' calls, so their gateways must hold back for it."""
        rpc.on_slow_reply = self.hear_of_turn
        while True:
            due_s = monotonic() + TICK_S
            await asyncio.sleep(TICK_S)
            late_s = monotonic() - due_s
            rpc.turn_ms = int(late_s * 1e3) if late_s > LONGEST_TURN_S else 0
            self.tick(late_s)

    def hear_of_turn(self, turn_s: float) -> None:
        self._peers_turn_s = max(self._peers_turn_s, turn_s)

    def tick(self, turn_s: float) -> None:
        turn_s, self._peers_turn_s = max(turn_s, self._peers_turn_s), 0
        if turn_s > LONGEST_TURN_S:
            self._limit = min(self._limit, max(self.running, _RESTING_LIMIT))
            if 2 * self.running > self._limit:  # Otherwise calls are not the cause.
                share = max(LONGEST_TURN_S / turn_s, 0.5)
                self._limit = max(_LOWEST_LIMIT, int(self._limit * share))
        elif self._has_met_limit:
            self._limit = int(self._limit * _GROWTH) + 1
        else:  # A limit left high by light calls would let in too many heavy ones.
            self._limit = min(self._limit + 1, max(_RESTING_LIMIT, 2 * self.running))
        self._has_met_limit = False
        if (now_s := monotonic()) - self._aged_s >= _GENERATION_S:
            self._aged_s, self._ageing, self._young = now_s, self._young, set()
        self._wake()

    def _wake(self) -> None:
        if not self._is_due and (self._ordinary or self._urgent):
            self._is_due = True
            asyncio.get_running_loop().call_soon(self._turn)

    def _turn(self) -> None:
        self._is_due = False
        # Tasks take their first steps in order, so these two fall on either side of them.
        (loop := asyncio.get_running_loop()).call_soon(self._open_slice)
        begun = self._begin_some(self._urgent, self._per_turn, self._limit + _URGENT_EXTRA)
        begun += self._begin_some(self._ordinary, self._per_turn - begun, self._limit)
        loop.call_soon(self._close_slice, begun)
        self._shed_overdue(self._urgent, _LONGEST_URGENT_WAIT_S)
        self._shed_overdue(self._ordinary, LONGEST_WAIT_S)
        self._has_met_limit |= self.running >= self._limit
        if self.running < self._limit + (_URGENT_EXTRA if self._urgent else 0):
            self._wake()

    def _begin_some(self, queue: deque[Call], most: int, limit: int) -> int:
        begun, most = 0, min(most, limit - self.running)
        while queue and begun < most:
            if not (call := queue.popleft()).is_over:
                self._young.add(task := self._begin(call))
                task.add_done_callback(self._ended)
                begun += 1
        return begun

    def _ended(self, task: asyncio.Future[None]) -> None:
        self._young.discard(task)
        self._ageing.discard(task)
        self._wake()

    def _open_slice(self) -> None:
        self._slice_began_s = monotonic()

    def _close_slice(self, begun: int) -> None:
        if begun:
            would_fit = int(begun * SLICE_S / max(monotonic() - self._slice_began_s, 1e-6))
            self._per_turn = max(1, min(would_fit, 2 * self._per_turn, _MAX_PER_TURN))

    def _shed_overdue(self, queue: deque[Call], longest_s: float) -> None:
        """Half of a call's time is kept for its work."""
        now_s = monotonic()
        while queue and (waited_s := now_s - queue[0].arrived_s) > TICK_S:
            if not queue[0].is_over and waited_s <= min(longest_s, queue[0].timeout_s / 2):
                return
            if not (call := queue.popleft()).is_over:
                self._shed(call, _BUSY)
