"""Which calls begin in this turn of the event loop, which wait, and which are refused.

Beginning every call at once would stretch a turn to seconds: leases would lapse, and all the calls
would miss their deadlines together. So only a slice of each turn goes to beginning calls. There is
no limit on how many are under way, so those that wait for a lock or a leader hold up no others.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from time import monotonic

from truespan.runtime.rpc import Rpc
from truespan.transport.call import Call

SLICE_S = 0.01
LONGEST_TURN_S = 0.05
"""After a longer turn, here or at a server that calls go on to, work in hand comes first."""
LONGEST_WAIT_S = 1.0
MAX_WAITING = 4_096

_MAX_PER_TURN = 64
_ALWAYS_ROOM_FOR = 8
_LONGEST_HOLD_S = 0.25
_HOLD_POLL_S = 0.002
_BUSY = "This server has more calls than it can serve"


class Admission:
    def __init__(
        self,
        begin: Callable[[Call], None],
        shed: Callable[[Call, str], None],
        is_urgent: Callable[[Call], bool],
    ) -> None:
        """Urgent calls go first. They free what others wait for, or are an operator's."""
        self.running = 0
        """The caller keeps this count."""
        self._begin = begin
        self._shed = shed
        self._is_urgent = is_urgent
        self._urgent: deque[Call] = deque()
        self._ordinary: deque[Call] = deque()
        self._per_turn = 8
        self._is_due = False
        self._held_until_s = self._slice_began_s = 0.0

    @property
    def waiting(self) -> int:
        return len(self._urgent) + len(self._ordinary)

    def offer(self, call: Call) -> None:
        queue = self._ordinary
        # Finding out costs a parse, which is wasted on a call that is about to begin anyway.
        if len(queue) >= self._per_turn and self._is_urgent(call):
            queue = self._urgent
        if len(queue) >= MAX_WAITING:
            self._shed(call, _BUSY)
            return
        queue.append(call)
        if not self._is_due:
            self._is_due = True
            asyncio.get_running_loop().call_soon(self._turn, call.arrived_s)

    async def share_strain(self, rpc: Rpc) -> None:
        """A leader cannot refuse its peers' calls, so their gateways must hold back for it."""
        rpc.on_slow_reply = self.hear_of_turn
        while True:
            due_s = monotonic() + LONGEST_TURN_S
            await asyncio.sleep(LONGEST_TURN_S)
            late_s = monotonic() - due_s
            rpc.turn_ms = int(late_s * 1e3) if late_s > LONGEST_TURN_S else 0

    def hear_of_turn(self, turn_s: float) -> None:
        """Of another server's, which this one's calls have had to wait for."""
        excess_s = min(turn_s - LONGEST_TURN_S, _LONGEST_HOLD_S)
        self._held_until_s = max(self._held_until_s, monotonic() + excess_s)

    def _turn(self, last_turn_s: float) -> None:
        loop, now_s = asyncio.get_running_loop(), monotonic()
        is_strained = now_s - last_turn_s > LONGEST_TURN_S or now_s < self._held_until_s
        room = self._per_turn
        if is_strained:
            room = min(room, _ALWAYS_ROOM_FOR - self.running)
        if room > 0:
            # Tasks take their first steps in order, so these two fall on either side of them.
            loop.call_soon(self._open_slice)
            loop.call_soon(self._close_slice, self._begin_some(room))
        for queue in self._urgent, self._ordinary:
            self._shed_overdue(queue, now_s)
        if not (self._urgent or self._ordinary):
            self._is_due = False
        elif room > 0 or now_s >= self._held_until_s:
            loop.call_soon(self._turn, now_s)
        else:
            loop.call_later(_HOLD_POLL_S, self._turn, now_s)

    def _begin_some(self, room: int) -> int:
        begun = 0
        for queue in self._urgent, self._ordinary:
            while queue and begun < room:
                if not (call := queue.popleft()).is_over:
                    self._begin(call)
                    begun += 1
        return begun

    def _open_slice(self) -> None:
        self._slice_began_s = monotonic()

    def _close_slice(self, begun: int) -> None:
        if begun:
            would_fit = int(begun * SLICE_S / max(monotonic() - self._slice_began_s, 1e-6))
            self._per_turn = max(1, min(would_fit, 2 * self._per_turn, _MAX_PER_TURN))

    def _shed_overdue(self, queue: deque[Call], now_s: float) -> None:
        """Half of a call's time is kept for its work."""
        while queue and (
            queue[0].is_over
            or now_s - queue[0].arrived_s > min(LONGEST_WAIT_S, queue[0].timeout_s / 2)
        ):
            if not (call := queue.popleft()).is_over:
                self._shed(call, _BUSY)
