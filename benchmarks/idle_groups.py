"""What 1,000 idle groups cost a server, and how soon all have a leader after one dies."""

import argparse
import tempfile
import time
from pathlib import Path

from tests.support.universe import TIMESLAVE, LocalUniverse, eventually, http_get
from truespan.client.universe import UniverseClient
from truespan.spec.policy import Policy

_IDLE_S = 20


def measure_idle(universe: LocalUniverse, label: str) -> None:
    servers = [process for name, process in universe.processes().items() if name != TIMESLAVE]
    before = [sum(process.cpu_times()[:2]) for process in servers]
    time.sleep(_IDLE_S)
    used_s = max(sum(p.cpu_times()[:2]) - then for p, then in zip(servers, before, strict=True))
    memory = max(process.memory_info().rss for process in servers) / 1e6
    print(f"  {label:<14} {100 * used_s / _IDLE_S:4.1f}% of a core, {memory:.0f} MB", flush=True)


def leaders(universe: LocalUniverse, names: list[str]) -> int:
    pages = (http_get(universe.servers[name]["http"], "/metrics")[1] for name in names)
    lines = (line for page in pages for line in page.splitlines())
    return sum(
        int(float(line.split()[1])) for line in lines if line.startswith("truespan_leaders ")
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=1_000)
    count = parser.parse_args().groups
    with tempfile.TemporaryDirectory() as folder, LocalUniverse(Path(folder)) as universe:
        print("The busiest of three servers, each with a replica of every group:")
        measure_idle(universe, "4 groups")
        UniverseClient(universe.endpoints[0], 60).set_policy(Policy(groups_per_server=count - 1))
        names = list(universe.servers)
        eventually(lambda: leaders(universe, names) == count, "every group to have a leader")
        time.sleep(10)
        measure_idle(universe, f"{count} groups")
        victim, *survivors = names
        led = leaders(universe, [victim])
        with universe.down(victim):
            started_s = time.monotonic()
            eventually(lambda: leaders(universe, survivors) == count, "new leaders")
            taken_s = time.monotonic() - started_s
        print(f"kill -9 of the leader of {led} groups: all had a leader after {taken_s:.1f} s")


if __name__ == "__main__":
    main()
