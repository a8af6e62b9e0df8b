"""TrueTime's share of the simulated world, and the checker of its invariant."""

import asyncio
import contextlib

from truespan.runtime.mapping import MAPPING_BYTES
from truespan.truetime.interval import TrueTime
from truespan.truetime.messages import Answer, Decoder, Letter, Renew


class SimulatedRecord:
    """A write lands at some moment before it returns, so a kill may or may not lose it."""

    def __init__(self, random):
        self._random = random
        self.value = None
        self.slowest_s = 0.05
        self.extra_s = 0

    def read(self):
        return self.value

    async def write(self, value):
        random = self._random
        half_s = random.uniform(0.0001, self.slowest_s if random.random() < 0.1 else 0.002) / 2
        await asyncio.sleep(half_s + self.extra_s)
        self.value = value
        await asyncio.sleep(half_s)


class SimulatedSegment:
    """One for each host. Like the file, it outlives processes and reboots."""

    def __init__(self):
        self._memory = None

    def read(self):
        return None if self._memory is None else bytes(self._memory)

    def write(self, offset, data):
        if self._memory is None:
            self._memory = bytearray(MAPPING_BYTES)
        self._memory[offset : offset + len(data)] = data

    def tear(self, random):
        """As if the writer had died partway through the sample."""
        self.write(random.randrange(48, 84), random.randbytes(8))

    def remove(self):
        self._memory = None


class TimeInvariantBroken(AssertionError):
    pass


class TimeChecker:
    """Every reading's `latest` must be above the `earliest` of every reading before it."""

    def __init__(self, loop):
        self._loop = loop
        self._highest = None
        self._is_looking = True
        self.readings = 0

    def watch(self, truetime, host):
        """A `TrueTime` to use in place of this one. All its readings are checked."""
        return _Watched(self, truetime, host)

    @contextlib.contextmanager
    def looking_away(self):
        """For the moments in which a test has broken a clock and nobody can know yet."""
        self._is_looking = False
        yield
        self._is_looking = True

    def observe(self, interval, host):
        if not self._is_looking:
            return
        self.readings += 1
        if self._highest is None or interval.earliest > self._highest[0]:
            self._highest = (interval.earliest, host, self._loop.time())
        earliest, other_host, then_s = self._highest
        if interval.latest <= earliest:
            error = TimeInvariantBroken(
                f"at {self._loop.time():.6f} s, {host} read a latest {earliest - interval.latest} "
                f"ns below the earliest that {other_host} read at {then_s:.6f} s"
            )
            self._loop.fail(error)  # Even if the caller swallows it.
            raise error


class EpochChecker:
    """Each epoch has one primary, which answers no poll once a later one has been elected.

    An overlap reorders readings only with unlucky clocks, so this sees what `TimeChecker` may not.
    It taps a network that carries nothing but time messages.
    """

    def __init__(self, loop, network):
        self._loop = loop
        self._decoder = Decoder()
        self._primaries = {}
        self._carry, network.carry = network.carry, self._tap

    def _tap(self, source, destination, payload):
        match self._decoder.decode(source, payload):
            case Letter(sender=sender, body=Renew(epoch=epoch)):
                if self._primaries.setdefault(epoch, sender) != sender:
                    self._loop.fail(TimeInvariantBroken(f"epoch {epoch} has two primaries"))
            case Answer(epoch=epoch) if epoch < max(self._primaries, default=0):
                self._loop.fail(TimeInvariantBroken(f"epoch {epoch} answered after its successor"))
        self._carry(source, destination, payload)


class _Watched(TrueTime):
    def __init__(self, checker, truetime, host):
        self._checker = checker
        self._truetime = truetime
        self._host = host

    def now(self):
        interval = self._truetime.now()
        self._checker.observe(interval, self._host)
        return interval
