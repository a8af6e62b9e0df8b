"""A host's clocks in the simulation: a raw counter that drifts, and a wall clock that is wrong."""

START_OF_TIME_NS = 1_800_000_000 * 10**9


class SimulatedClock:
    def __init__(self, loop, random, drift_ppm=0, wall_error_ns=0):
        self._loop = loop
        self._random = random
        self._drift_ppm = drift_ppm
        self.wall_error_ns = wall_error_ns
        self.reboot()

    def reboot(self):
        self.boot_id = self._random.randbytes(16)
        self._since_ns = self._loop.now_ns
        self._raw_then_ns = self._random.randrange(10**9, 10**13)

    def jump(self, by_ns):
        """As after a migration, or a pause that the hypervisor hides."""
        self._raw_then_ns += by_ns

    def suspend(self):
        """Stops the raw clock, until the function that this returns is called."""
        drift_ppm = self._drift_ppm
        self.set_drift(-1_000_000)

        def wake():
            self.set_drift(drift_ppm)
            self.boot_id = self._random.randbytes(16)

        return wake

    def set_drift(self, drift_ppm):
        self._raw_then_ns, self._since_ns = self.raw_ns(), self._loop.now_ns
        self._drift_ppm = drift_ppm

    def raw_ns(self):
        elapsed_ns = self._loop.now_ns - self._since_ns
        return self._raw_then_ns + elapsed_ns + elapsed_ns * self._drift_ppm // 1_000_000

    def uptime_ns(self):
        return self._loop.now_ns

    def wall_ns(self):
        return START_OF_TIME_NS + self._loop.now_ns + self.wall_error_ns
