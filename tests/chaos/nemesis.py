"""Real faults. Each is a context manager, and lasts for its block."""

import contextlib
import signal
import time
from collections import Counter

from tests.chaos.hosts import SPANSERVER, TIMESLAVE
from tests.support.disks import fill, flip_bytes, largest
from tests.support.universe import eventually

NETWORK = ("isolate", "deafen", "cut_one_link", "lose_packets")
PROCESS = ("pause", "kill", "kill_timeslave", "kill_everything", "step_wall_clock", "fill_disk")
KINDS = (*NETWORK, *PROCESS, "corrupt")


class Nemesis:
    def __init__(self, hosts, random):
        self.counts = Counter()
        self._hosts = hosts
        self._random = random

    def run(self, seconds):
        """Whole rounds of every kind, so it may overrun. Some get a second fault on top."""
        random, end_s = self._random, time.monotonic() + seconds
        while time.monotonic() < end_s:
            for kind in random.sample(KINDS, len(KINDS)):
                partners = NETWORK if kind in PROCESS else PROCESS if kind in NETWORK else ()
                second = [random.choice(partners)] if partners and random.random() < 0.3 else []
                with contextlib.ExitStack() as faults:
                    for each in (kind, *second):
                        host, *others = random.sample(self._hosts, len(self._hosts))
                        print(time.strftime("%X", time.gmtime()), each, host.name, flush=True)
                        faults.enter_context(getattr(self, each)(host, others))
                        self.counts[each] += 1
                    time.sleep(random.choice([0.3, 2, 4, 7]))
                time.sleep(random.choice([0, 1, 4]))

    def isolate(self, host, others):
        return self._dropping({host: others} | {other: [host] for other in others})

    def deafen(self, host, others):
        return self._dropping({host: others})

    def cut_one_link(self, host, others):
        return self._dropping({host: others[:1], others[0]: [host]})

    def lose_packets(self, _host, _others):
        everywhere = dict.fromkeys(self._hosts, self._hosts)
        return self._dropping(everywhere, self._random.choice([2, 10, 30]))

    @contextlib.contextmanager
    def pause(self, host, _others):
        (process := host.processes[SPANSERVER]).send_signal(signal.SIGSTOP)
        yield
        process.send_signal(signal.SIGCONT)

    def kill(self, host, _others):
        return self._down([host], SPANSERVER)

    def kill_timeslave(self, host, _others):
        return self._down([host], TIMESLAVE)

    def kill_everything(self, _host, _others):
        return self._down(self._hosts, SPANSERVER, TIMESLAVE)

    @contextlib.contextmanager
    def step_wall_clock(self, host, _others):
        """It stays wrong, so later restarts meet it too."""
        host.set_wall_clock(self._random.choice([-3_600, -5, 0, 5]))
        yield

    @contextlib.contextmanager
    def fill_disk(self, host, _others):
        fill(host.disk, self._random.choice([0, 64 << 20]))
        yield
        (host.disk / "ballast").unlink()

    @contextlib.contextmanager
    def corrupt(self, host, _others):
        """A majority can lose one disk at a time, so this waits for the repair."""
        old_id = self._hosts.wait_until_whole()[host.name]
        with self._down([host], SPANSERVER):
            pattern = self._random.choice(["rocksdb/*.log", "rocksdb/MANIFEST-*", "time.record"])
            flip_bytes(largest(host.disk, pattern), self._random.uniform(0.1, 0.5))
        yield
        eventually(lambda: self._hosts.wait_until_whole()[host.name] != old_id, "the repair")

    @contextlib.contextmanager
    def _dropping(self, sources_by_host, percent=100):
        for host, sources in sources_by_host.items():
            host.drop_packets(sources, percent)
        yield
        for host in sources_by_host:
            host.drop_packets([])

    @contextlib.contextmanager
    def _down(self, hosts, *kinds):
        with self._hosts.lock:
            for host in hosts:
                host.held_down.update(kinds)
                host.kill(*kinds)
        yield
        with self._hosts.lock:
            for host in hosts:
                host.held_down.difference_update(kinds)
