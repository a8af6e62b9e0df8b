"""Paxos machines stepped by hand: a test decides each delivery, and what time it is."""

from random import Random

from truespan.paxos.leader import LEASE_NS
from truespan.paxos.log import Log
from truespan.paxos.machine import Paxos
from truespan.paxos.membership import Member, Membership
from truespan.paxos.messages import Position, Promises
from truespan.truetime.interval import Interval

EPSILON_NS = 1_000_000


class Machine:
    def __init__(self, name):
        self.name = name
        self.promises = Promises()
        self.stored = {}
        self.applied = []
        self.snapshot_source = None
        self.restart()

    def restart(self):
        self.applied = []
        log = Log(self._archive, Position(), Position(), Membership())
        self.paxos = Paxos(self.name, log, self.promises, Random(self.name))

    def _archive(self, index):
        return iter([entry for at, entry in sorted(self.stored.items()) if at >= index])

    def drain(self):
        output = self.paxos.take_output()
        self.promises = output.promises or self.promises
        if output.overwrites:
            self.stored = {at: e for at, e in self.stored.items() if at < output.first_index}
        self.stored.update(enumerate(output.entries, output.first_index))
        self.applied += [entry.command for entry in output.chosen if entry.command]
        self.snapshot_source = output.fetch_snapshot_from or self.snapshot_source
        return output.messages + output.messages_after_sync


class Cluster:
    def __init__(self, founders="abc", others=""):
        self.machines = {name: Machine(name) for name in founders + others}
        self.time_ns = 10**18
        for name in founders:
            self[name].found(Membership(tuple(map(Member, founders))))

    def __getitem__(self, name):
        return self.machines[name].paxos

    @property
    def now(self):
        return Interval(self.time_ns - EPSILON_NS, self.time_ns + EPSILON_NS)

    def deliver(self, among=None, drop=lambda message: False):
        """Until nothing is left to say. What is not between those `among` is lost."""
        among = among or "".join(self.machines)
        while sent := [(m.name, *pair) for m in self.machines.values() for pair in m.drain()]:
            for sender, recipient, message in sent:
                if sender in among and recipient in among and not drop(message):
                    self[recipient].receive(sender, message, self.now)

    def tick(self, name, among=None, **options):
        self[name].tick(self.now)
        self.deliver(among, **options)

    def campaign(self, name, among=None, **options):
        """Returns whether it came to lead."""
        for _ in range(40):
            if self[name].leader is None:
                self.tick(name, among, **options)
        return self[name].leader is not None

    def let_lease_pass(self):
        self.time_ns += LEASE_NS + 3 * EPSILON_NS

    def applied(self, name):
        return self.machines[name].applied
