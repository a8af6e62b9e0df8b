"""Three servers beside three members of etcd, on one machine."""

import subprocess
import sys
from collections.abc import Sequence
from statistics import median

import psutil

from benchmarks.load import Work, fill, send
from benchmarks.speed import floor
from benchmarks.speed.etcd import Etcd, etcd_cluster
from benchmarks.speed.figures import CALLERS, compare, latency_ms, plot, rate, show
from benchmarks.speed.ours import Tables, local_universe
from tests.support.universe import TIMESLAVE, free_ports

ROWS = 50_000
_RATES = {  # Reads come first, while each row has one version.
    "Strong 1-row reads": (lambda side: side.read(ROWS), CALLERS, 0.4),
    "1,000-row scans": (lambda side: side.scan(1_000, ROWS), 16, 0.5),
    "1-row commits": (lambda side: side.commit(1, ROWS), CALLERS, 0.3),
    "100-row commits": (lambda side: side.commit(100, ROWS), CALLERS, 0.6),
}


def floor_rate() -> float:
    command = [sys.executable, "-m", floor.__name__, str(port := free_ports())]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server:
        try:
            server.stdout.readline()
            return rate([f"127.0.0.1:{port}"], Work("/floor/Nothing", [b""]))
        finally:
            server.kill()


def best_rate(side: Tables | Etcd, work: Work, callers: int) -> float:
    """Through the leader alone or through all three, whichever suits it."""
    return max(rate(each, work, callers, 2) for each in ([side.leader_endpoint()], side.endpoints))


def cpu_us(servers: Sequence[psutil.Process], endpoints: Sequence[str], work: Work) -> str:
    """What each server spends on a call."""
    before = [sum(each.cpu_times()[:2]) for each in servers]
    calls = send(endpoints, work, {"seconds": 3, "callers": CALLERS}).between(0)["OK"]
    spent = [sum(each.cpu_times()[:2]) - then for each, then in zip(servers, before, strict=True)]
    return ", ".join(f"{each / calls * 1e6:.0f}" for each in spent)


def run() -> None:
    show("An empty grpcio handler, calls/s", floor_rate())
    with local_universe() as universe, etcd_cluster() as etcd:
        ours = Tables(universe.endpoints)
        # After a large transaction etcd 3.4 reads at a quarter of its rate, so those come last.
        for side in ours, etcd:
            fill([side.leader_endpoint()], side.commit(1, ROWS), 1, range(ROWS))
        compare(
            "Point SELECT, to our own Read",
            lambda: rate([ours.leader_endpoint()], ours.select(ROWS)),
            lambda: rate([ours.leader_endpoint()], ours.read(ROWS)),
            "calls/s",
            least=0.8,
        )
        compare(
            "One commit at a time, to etcd's latency",
            lambda: latency_ms(ours.leader_endpoint(), ours.commit(1, ROWS)),
            lambda: latency_ms(etcd.leader_endpoint(), etcd.commit(1, ROWS)),
            "ms",
            most=3,
        )
        processes = universe.processes()
        servers = [
            processes.pop(ours.leader()["name"]),
            *(p for n, p in processes.items() if n != TIMESLAVE),
        ]
        ratios = {}
        for name, (work, callers, least) in _RATES.items():
            sides = [lambda s=s, w=work, c=callers: best_rate(s, w(s), c) for s in (ours, etcd)]
            ratios[name] = compare(f"{name}, to etcd's rate", *sides, "calls/s", least=least)
            print(f"    µs of CPU, leader first: {cpu_us(servers, ours.endpoints, work(ours))}")
    with plot("beside-etcd", "Truespan's rate over etcd's", "") as axes:
        middles = [median(each) for each in ratios.values()]
        axes.barh(list(ratios), middles, 0.6, color="#9bbde0", label="median")
        rounds = [(ratio, at) for at, each in enumerate(ratios.values()) for ratio in each]
        axes.scatter(*zip(*rounds, strict=True), 12, "black", label="rounds")
        axes.axvline(1, color="grey", linewidth=0.8)
        axes.invert_yaxis()
