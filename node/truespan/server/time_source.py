"""The source of time that the settings choose, on the real clock and network."""

from random import Random, SystemRandom

from prometheus_client import CollectorRegistry

from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS, SystemClock
from truespan.runtime.mapping import WritableMapping
from truespan.runtime.tcp import TcpNetwork
from truespan.runtime.udp import UdpNetwork
from truespan.server.process import Process
from truespan.truetime.masters import HOLDOVER_POLLS, MastersTimeslave
from truespan.truetime.poller import Poller
from truespan.truetime.timeslave import Timeslave
from truespan.truetime.timing import HOLDOVER_NS


class TimeSource:
    def __init__(self, process: Process) -> None:
        self.settings = time = process.settings.current.time
        self._file = process.settings
        self._network = UdpNetwork() if time.masters else TcpNetwork(process.tls)
        self._poll_ns = time.poll_s * SECOND_NS
        self.holdover_ns = HOLDOVER_POLLS * self._poll_ns if time.masters else HOLDOVER_NS

    def timeslave(self, segment: WritableMapping, metrics: CollectorRegistry) -> Poller:
        """Only one may run at a time, since they share a network."""
        time, around = self.settings, (SystemClock(), self._network, segment)
        added_ns = time.added_epsilon_ms * MILLISECOND_NS
        if time.masters:
            nonces = SystemRandom()
            return MastersTimeslave(
                *around, time.masters, nonces, metrics, time.drift_ppm, self._poll_ns, added_ns
            )
        return Timeslave(*around, self._seeds, Random(), metrics, time.drift_ppm, added_ns)

    def close(self) -> None:
        self._network.close()

    def _seeds(self) -> list[str]:
        return [seed.time for seed in self._file.current.seeds]
