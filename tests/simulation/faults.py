"""Things that go wrong, one after another and on top of each other, until told to stop."""

import asyncio

KINDS = (
    *("crash", "crash_leader", "crash_all", "wipe", "pause", "kill_timeslave", "hand_over"),
    *("isolate", "cut_links", "slow_links", "spoil_network", "strand_and_crash", "drift", "widen"),
    *("add_server", "lose_server", "fill_disk", "strand_and_restart_voters"),
)


class Faults:
    def __init__(self, universe, kinds=None):
        # Each run leaves some kinds out, so that the others get their turn in depth.
        self._kinds = kinds or universe.random.sample(KINDS, universe.random.randint(3, len(KINDS)))
        self.log = []
        self.running = True
        self._universe = universe
        self._random = universe.random
        self._active = []
        self._wiped = False

    async def run(self, haste=1):
        random = self._random
        while self.running:
            pause_s = random.choice([0.05, 0.5, 1, 2, 3]) * random.uniform(0.5, 1.5)
            await asyncio.sleep(pause_s / haste)
            kind, host = random.choice(self._kinds), random.choice(self._universe.hosts)
            self.log.append((self._universe.loop.now_ns, kind, host.name))
            self._active.append(asyncio.create_task(getattr(self, kind)(host)))
        await asyncio.gather(*self._active)

    async def _a_while(self):
        await asyncio.sleep(self._random.choice([0.01, 0.3, 2, 4]) * self._random.uniform(0.5, 2))

    async def crash(self, host):
        if host.node is not None:
            host.crash(lose_power=self._random.random() < 0.7)
            await self._a_while()
            host.start()

    async def crash_leader(self, _host):
        if leaders := [host for host in self._universe.hosts if host.led_replicas()]:
            await self.crash(self._random.choice(leaders))

    async def crash_all(self, _host):
        if self._random.random() < 0.4:
            await asyncio.gather(*map(self.crash, self._universe.hosts))

    async def strand_and_crash(self, host):
        """Leaves one replica behind, then makes it part of the only majority."""
        others = [other for other in self._universe.hosts if other is not host]
        self._universe.network.partition([host.name], [other.name for other in others])
        await self._a_while()
        self._universe.network.heal()
        await self.crash(self._random.choice(others or [host]))

    async def strand_and_restart_voters(self, host):
        """Only what the others remember of their votes keeps them from electing a second leader."""
        others = [other for other in self._universe.hosts if other is not host]
        self._universe.network.partition([host.name], [other.name for other in others])
        for other in others:
            if other.node is not None:
                other.crash(lose_power=False)
                other.start()
        await self._a_while()
        self._universe.network.heal()

    async def widen(self, _host):
        for host in self._universe.hosts:
            sizes_ns = [0, 0, 3_000_000, 40_000_000]
            host.widening_ns = self._random.choice(sizes_ns), self._random.choice(sizes_ns)

    async def wipe(self, host):
        """One disk in a run: a majority can lose no more."""
        if self._may_lose_disk(host):
            host.crash(lose_power=True)
            host.wipe()
            await self._a_while()
            host.start()

    async def lose_server(self, host):
        """Its zonemaster must rebuild its replicas, on a server that is added for them."""
        if self._may_lose_disk(host):
            host.lose()
            self._universe.add_host(host.zone)

    async def fill_disk(self, host):
        disk = host.disk
        disk.free_bytes = self._random.choice([0, 200 << 20])
        await self._a_while()
        disk.free_bytes = 10 << 30

    async def add_server(self, host):
        if len(self._universe.hosts) < 7:
            self._universe.add_host(host.zone)

    def _may_lose_disk(self, host):
        universe = self._universe
        if self._wiped or host.node is None or not universe.can_lose_a_disk:
            return False
        self._wiped = True
        return True

    async def kill_timeslave(self, host):
        host.timeslave_process.kill()
        await self._a_while()
        if host.node is not None:
            host.start_timeslave()

    async def pause(self, host):
        process = host.process
        process.pause()
        await self._a_while()
        process.resume()

    async def isolate(self, host):
        others = [other.name for other in self._universe.hosts if other is not host]
        sides = [[host.name], others]
        self._random.shuffle(sides)
        self._universe.network.partition(*sides, both_ways=self._random.random() < 0.6)
        await self._a_while()
        self._universe.network.heal()

    async def cut_links(self, host):
        other = self._random.choice(self._universe.hosts)
        self._universe.network.partition([host.name], [other.name])
        await self._a_while()
        self._universe.network.heal()

    async def slow_links(self, host):
        delays = self._universe.network.extra_delay_s
        for other in self._universe.hosts:
            delays[host.name, other.name] = self._random.choice([0, 0.005, 0.05])
        await self._a_while()
        await self._a_while()
        delays.clear()

    async def spoil_network(self, _host):
        network, choice = self._universe.network, self._random.choice
        network.loss, network.duplication = choice([0, 0.02, 0.2]), choice([0, 0.2])
        network.straggling = choice([0, 0.01, 0.1])
        await self._a_while()
        network.loss = network.duplication = network.straggling = 0

    async def drift(self, host):
        host.clock.set_drift(self._random.choice([-1, 1]) * self._universe.drift_ppm)
        host.clock.wall_error_ns += self._random.choice([0, 0, -3600, 5]) * 10**9

    async def hand_over(self, host):
        async def hand_over():
            for replica in host.led_replicas():
                candidates = replica.paxos.log.membership.possible_leaders
                replica.hand_over(self._random.choice(candidates))

        if host.node is not None:
            host.process.spawn(hand_over())
