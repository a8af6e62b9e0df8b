"""go-ycsb's workloads, through its own drivers for Spanner and etcd, each at the leader."""

import os
import re
import subprocess
from pathlib import Path

from benchmarks.load import built
from benchmarks.speed.etcd import etcd_cluster
from benchmarks.speed.figures import CALLERS, compare
from benchmarks.speed.ours import Tables, local_universe

PACKAGE = "github.com/pingcap/go-ycsb/cmd/go-ycsb"

_COMMON = {
    "workload": "core",
    "recordcount": 10_000,
    "threadcount": CALLERS,
    "requestdistribution": "zipfian",
    "writeallfields": "true",  # etcd's driver replaces the whole record with what is written.
}
_WORKLOADS = {  # The shares of reads, updates and read-modify-writes, and how many in all.
    "A, half updates": (0.5, 0.5, 0, 8_000),
    "B, 5% updates": (0.95, 0.05, 0, 10_000),
    "C, reads only": (1, 0, 0, 10_000),
    "F, half read-modify-writes": (0.5, 0, 0.5, 6_000),
}


def _rate(command: str, driver: str, variables: dict, **properties: object) -> float:
    flags = [f"-p={name}={value}" for name, value in (_COMMON | properties).items()]
    words = [built(Path(__file__).parent, PACKAGE), command, driver, *flags]
    printed = subprocess.check_output(words, env=os.environ | variables, text=True, timeout=300)
    assert "_ERROR" not in printed, printed
    number, unit = re.search(r"Run finished, takes ([\d.]+)(m?s)\n", printed).groups()
    count = properties.get("operationcount", _COMMON["recordcount"])
    return count / (float(number) / (1e3 if unit == "ms" else 1))


def run() -> None:
    with local_universe() as universe, etcd_cluster() as etcd:
        tables = Tables(universe.endpoints, 1, "zone-a")
        emulator = {"SPANNER_EMULATOR_HOST": tables.leader_endpoint()}
        sides = [
            ("spanner", emulator, {"spanner.db": tables.database, "spanner.credentials": "none"}),
            ("etcd", {}, {"etcd.endpoints": etcd.leader_endpoint()}),
        ]
        for driver, variables, own in sides:
            # Its range of keys takes in one more than it loads.
            _rate("load", driver, variables, **own, recordcount=_COMMON["recordcount"] + 1)
        names = "readproportion updateproportion readmodifywriteproportion operationcount"
        for name, values in _WORKLOADS.items():
            mix = dict(zip(names.split(), values, strict=True))
            rates = [lambda s=s, m=mix: _rate("run", *s[:2], **s[2], **m) for s in sides]
            compare(name, *rates, "operations/s")
