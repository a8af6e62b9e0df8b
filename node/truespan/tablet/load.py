"""How busy a replica has been, and at which keys."""

from truespan.runtime.clock import SECOND_NS
from truespan.runtime.environment import Runtime
from truespan.tablet.protocol import GroupRequest, LockingRead, SnapshotRead, WriteRequest
from truespan.tablet.writes import Patch, Put

WINDOW_NS = 10 * SECOND_NS

_SAMPLES = 32


class Load:
    """Counts in windows, and keeps an even sample of each window's keys."""

    def __init__(self, runtime: Runtime) -> None:
        self._clock = runtime.clock
        self._random = runtime.random
        self._began_ns = runtime.clock.raw_ns()
        self._count = 0
        self._keys: list[bytes] = []
        self._last: tuple[float, list[bytes]] = (0, [])

    def note(self, request: GroupRequest) -> None:
        if isinstance(request, SnapshotRead | LockingRead) and request.spans:
            key = request.spans[0][0]
        elif isinstance(request, WriteRequest) and request.writes:
            if not isinstance(write := request.writes[-1], Put | Patch):
                return
            key = write.key
        else:
            return
        self._count += 1
        if len(self._keys) < _SAMPLES:
            self._keys.append(key)
        elif (place := int(self._random.random() * self._count)) < _SAMPLES:
            self._keys[place] = key

    def measure(self) -> tuple[float, list[bytes]]:
        """Requests a second, and sampled keys, in the last whole window."""
        now_ns = self._clock.raw_ns()
        if (elapsed_ns := now_ns - self._began_ns) >= WINDOW_NS:
            self._last = self._count * SECOND_NS / elapsed_ns, self._keys
            self._began_ns, self._count, self._keys = now_ns, 0, []
        return self._last
