"""Three real chrony servers on loopback, of which one lies. With -x they never touch the clock."""

import contextlib
import getpass
import itertools
import subprocess

from tests.support.truetime import manifest, metric, timeslave_http
from tests.support.universe import LocalUniverse, eventually, free_ports

LIE_S = 2.5


class Masters:
    def __init__(self, chronyd, folder, cleanup):
        self._chronyd, self._folder, self._cleanup = chronyd, folder, cleanup
        first = free_ports(3)
        self.ports = dict(zip(("honest", "other", "liar"), itertools.count(first)))
        self.running = {}
        for name in self.ports:
            self.start(name)

    def address(self, name):
        return f"127.0.0.1:{self.ports[name]}"

    def start(self, name):
        source = ["local stratum 1"]
        if name == "liar":
            # It follows an honest one at an offset, and is as sure of itself as they are.
            follow = f"server 127.0.0.1 port {self.ports['honest']} minpoll -2 maxpoll -2"
            source = [f"{follow} offset {LIE_S}"]
        listen = [f"port {self.ports[name]}", "bindaddress 127.0.0.1", "allow 127.0.0.1"]
        files = ["cmdport 0", "bindcmdaddress /", f"pidfile {self._folder}/{name}.pid"]
        flags = ["-x", "-d", "-4", "-U", "-u", getpass.getuser()]
        process = subprocess.Popen([self._chronyd, *flags, *source, *listen, *files])
        self.running[name] = process
        self._cleanup.callback(process.wait)
        self._cleanup.callback(process.terminate)

    def stop(self, name):
        self.running[name].terminate()
        self.running[name].wait()


@contextlib.contextmanager
def on_masters(folder, masters, zones="abc"):
    addresses = [masters.address(name) for name in masters.ports]
    path = manifest(folder, zones, source="Masters", masters=addresses, pollSeconds=1)
    with LocalUniverse(folder, "-f", path) as running:
        wait_for_standing(running, masters.address("liar"), "rejected")
        yield running


def wait_for_standing(universe, master, standing):
    http, labels = timeslave_http(universe), {"master": master, "standing": standing}
    eventually(lambda: metric(http, "true_time_master_standing", **labels), f"{master} {standing}")
