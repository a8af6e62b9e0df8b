"""Random faults for the time-only simulation, all within the protocol's assumptions."""

from tests.simulation.truetime import EpochChecker
from tests.truetime.world import World

ENOUGH_READINGS = 1_000
_HOUR_NS = 3_600 * 10**9


def torment(seed, faults=25):
    """Breaks things at random, mends them, and expects time and the right voters to come back."""
    founders = ["a", "ab", "abc", "abc", "abcde"][seed % 5]
    drift_ppm = [200, 10_000][seed % 2]  # A loose bound magnifies any mistake about drift.
    with World(seed, "abcde", founders, drift_ppm) as world:
        EpochChecker(world.loop, world.network)
        nemesis = Nemesis(world)
        # A universe that had no time for most of a round has shown little, so it gets another.
        for _ in range(5):
            _break_and_mend(world, nemesis, faults)
            if world.checker.readings > ENOUGH_READINGS:
                break
        return world.checker.readings, world["a"].read()


def _break_and_mend(world, nemesis, faults):
    has_accused = False
    for _ in range(faults):
        world.random.choice(nemesis.faults)()
        world.run(world.random.choice([0.001, 0.05, 0.3, 1, 2, 2, 6]) * world.random.random())
        has_accused |= any(host.violations("rate") for host in world)
    assert not has_accused, "the SLA tester accused a sound clock"
    nemesis.mend()
    world.run(6)  # Stragglers arrive, and samples from before the mending expire.
    world.settle(within_s=10)
    world.run_until(lambda: _has_converged(world), within_s=15)
    world.run(1)
    assert [host.outages for host in world] == [0] * 5


def _has_converged(world):
    primary = world.primary
    return primary is not None and primary.stored_voters == set(world.voters)


class Nemesis:
    def __init__(self, world):
        self._world = world
        self._random = world.random
        self._has_wiped = False
        self.faults = [
            self.kill_server,
            self.kill_timeslave,
            self.restart_server,
            self.reboot,
            self.restart_everything,
            self.pause,
            self.suspend,
            self.nominate,
            self.nominate,
            self.isolate,
            self.isolate,
            self.erode_primary,
            self.secede,
            self.cut_links,
            self.delay_one_way,
            self.degrade_network,
            self.flip_drift,
            self.step_wall_clock,
            self.slow_disk,
            self.change_voters,
            self.change_voters,
            self.misinform,
            self.wipe,
            *[self.mend] * 4,
        ]

    def kill_server(self):
        self._victim().kill_server()

    def kill_timeslave(self):
        host = self._victim()
        host.kill_timeslave()
        self._random.choice([host.segment.remove, lambda: host.segment.tear(self._random)])()

    def restart_server(self):
        host = self._victim()
        host.port = self._random.randint(1, 3)
        host.start_server()

    def reboot(self):
        host = self._victim()
        host.power_off()
        host.start()

    def restart_everything(self):
        """All the voters at once. Hosts that do not vote keep running on their samples."""
        reboots = self._random.random() < 0.7
        for host in self._world:
            if host.id in self._world.voters:
                if reboots:
                    host.power_off()
                host.clock.wall_error_ns = self._random.choice([-_HOUR_NS, 0, _HOUR_NS])
                host.start()

    def pause(self):
        host = self._victim()
        process = self._random.choice([host.server_process] * 2 + [host.timeslave_process])
        process.pause()
        resume_s = self._random.uniform(0, 8)
        self._world.loop.call_later(resume_s, lambda: host.is_suspended or process.resume())

    def suspend(self):
        self._victim().suspend(self._random.uniform(0.1, 8))

    def nominate(self):
        successor = self._random.choice([None, *self._world])
        self._victim().nominate(successor, at_once=self._random.random() < 0.7)

    def isolate(self):
        """With a client or two, which then depend on whatever is left on their side."""
        inside = {self._victim().name, *self._random.sample("abcde", self._random.randint(0, 2))}
        sides = [inside, set("abcde") - inside]
        self._random.shuffle(sides)
        self._world.network.partition(*sides, both_ways=self._random.random() < 0.7)

    def erode_primary(self):
        """Cuts its links one by one, so that some voters stand while others still grant leases."""
        world, host = self._world, self._victim()
        for other in self._random.sample(world.others(host), 4):
            world.network.partition([host.name], [other.name])
            world.run(self._random.uniform(0, 1.5))

    def secede(self):
        """Cuts off the primary and a friend, and tells it that the two are the root group."""
        world, host = self._world, self._victim()
        inside = [host.name, self._random.choice(world.others(host)).name]
        world.network.partition(inside, set("abcde") - set(inside))
        if not self._has_wiped:
            world.opinions[host.name] = world.ids(inside)
        world.run(3)

    def cut_links(self):
        for _ in range(4):
            self._world.network.cut.add(tuple(self._random.sample("abcde", 2)))

    def delay_one_way(self):
        host = self._victim()
        for other in self._world.others(host):
            link = self._random.choice([(host.name, other.name), (other.name, host.name)])
            self._world.network.extra_delay_s[link] = self._random.choice([0.002, 0.05, 0.6])

    def degrade_network(self):
        network = self._world.network
        network.loss, network.duplication, network.straggling = (
            self._random.uniform(0, 0.3) for _ in range(3)
        )

    def flip_drift(self):
        for host in self._world:
            host.clock.set_drift(self._random.choice([-1, 1]) * self._world.drift_ppm)

    def step_wall_clock(self):
        self._victim().clock.wall_error_ns = self._random.randint(-_HOUR_NS, _HOUR_NS)

    def slow_disk(self):
        self._victim().record.slowest_s = self._random.choice([0.5, 4])

    def change_voters(self):
        """To any set at all: the time protocol may not count on seeing the root group's steps."""
        if not self._has_wiped:
            self._world.voters = self._world.ids(self._some_hosts())

    def misinform(self):
        if not self._has_wiped:
            opinion = self._random.choice([None, self._world.ids(self._some_hosts())])
            self._world.opinions[self._victim().name] = opinion

    def wipe(self):
        """Once, and only if every set of voters still about keeps a majority without that disk."""
        world, host = self._world, self._victim()
        sets = [other.stored_voters for other in world if other.record.value]
        if self._has_wiped or any(len(voters) < 3 for voters in [*sets, world.voters]):
            return
        if world.opinions or any(voters != set(world.voters) for voters in sets[:1]):
            return
        self._has_wiped = True
        old_id = host.id
        host.replace_disk()
        host.start_server()
        world.voters = tuple(host.id if voter == old_id else voter for voter in world.voters)

    def mend(self):
        world, network = self._world, self._world.network
        network.heal()
        network.extra_delay_s.clear()
        network.loss = network.duplication = network.straggling = 0
        world.opinions.clear()
        for host in world:
            host.record.slowest_s = 0.05
            host.server_process.resume()
            host.timeslave_process.resume()
            if not host.server_process.alive:
                host.start_server()
            if not host.timeslave_process.alive:
                host.start_timeslave()

    def _some_hosts(self):
        return self._random.sample("abcde", self._random.choice([1, 2, 3, 3, 3, 4, 5]))

    def _victim(self):
        anyone = self._world[self._random.choice("abcde")]
        return (self._random.random() < 0.6 and self._world.primary) or anyone
