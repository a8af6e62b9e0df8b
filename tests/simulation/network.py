"""A network that delays, reorders, repeats and loses messages, and can be cut one way or both."""

from tests.simulation.loop import CURRENT_PROCESS


def host_of(address):
    return address.rpartition(":")[0]


class SimulatedNetwork:
    def __init__(self, loop, random):
        self._loop = loop
        self._random = random
        self._endpoints = {}
        self.cut = set()  # Pairs of (from host, to host).
        self.extra_delay_s = {}  # By the same pairs.
        self.loss = 0.0
        self.duplication = 0.0
        self.straggling = 0.0

    def endpoint(self, address):
        """A `Network` at HOST:PORT for the calling process. It replaces any earlier one there."""
        self._endpoints[address] = Endpoint(self, address, CURRENT_PROCESS.get())
        return self._endpoints[address]

    def partition(self, one_side, other_side, both_ways=True):
        for one in one_side:
            for other in other_side:
                self.cut.add((one, other))
                if both_ways:
                    self.cut.add((other, one))

    def heal(self):
        self.cut.clear()

    def carry(self, source, destination, payload):
        link = (host_of(source), host_of(destination))
        endpoint = self._endpoints.get(destination)
        random = self._random
        if endpoint is None or link in self.cut or random.random() < self.loss:
            return
        for _ in range(2 if random.random() < self.duplication else 1):
            delay_s = 0.0001 + random.expovariate(1 / 0.0002) + self.extra_delay_s.get(link, 0)
            if random.random() < self.straggling:
                delay_s += random.uniform(0, 3)
            self._loop.call_later(
                delay_s, endpoint.deliver, source, payload, context=endpoint.context
            )


class Endpoint:
    def __init__(self, network, address, process):
        self._network = network
        self._address = address
        self._receiver = None
        self.context = process.context if process else None

    def receive_with(self, receiver):
        self._receiver = receiver

    def send(self, address, payload):
        self._network.carry(self._address, address, payload)

    def deliver(self, source, payload):
        if self._receiver is not None:
            self._receiver(source, payload)
