"""Commits of 80,000 mutations: how long each takes, and the longest that it holds up a reader."""

import argparse
import tempfile
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from google.cloud.spanner_v1 import KeySet

from tests.clients.bank import connect
from tests.support.universe import LocalUniverse

_DDL = [
    "CREATE TABLE Probe (K INT64) PRIMARY KEY (K)",
    "CREATE TABLE Plain (K INT64) PRIMARY KEY (K)",
    "CREATE TABLE Indexed (K INT64, U INT64, FOREIGN KEY (K) REFERENCES Plain (K)) PRIMARY KEY (K)",
    "CREATE TABLE Wide (K INT64, S STRING(MAX)) PRIMARY KEY (K)",
    "CREATE UNIQUE INDEX ByU ON Indexed (U)",
]
_PROBE_PAUSE_S = 0.005


def measure(database: Any, name: str, fill: Callable[[Any], None]) -> None:
    waits_s, is_done = [0.0], threading.Event()

    def probe() -> None:
        while not is_done.wait(_PROBE_PAUSE_S):
            began_s = time.monotonic()
            with database.snapshot() as snapshot:
                list(snapshot.read("Probe", ["K"], KeySet([[1]])))
            waits_s.append(time.monotonic() - began_s)

    prober = threading.Thread(target=probe)
    try:
        with database.batch() as batch:
            fill(batch)
            prober.start()
            began_s = time.monotonic()
        taken_s = time.monotonic() - began_s
    finally:
        is_done.set()
    prober.join()
    print(f"{name:<44} {taken_s:5.1f} s, and the slowest read took {max(waits_s) * 1e3:4.0f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mutations", type=int, default=80_000)
    count = parser.parse_args().mutations
    keys = [[key * 7_919 % 100_003] for key in range(count)]
    pairs = [[key, -key] for [key] in keys[: count // 3]]
    swapped = [[key, key + 1] for [key] in keys[: count // 4]]
    cases: dict[str, Callable[[Any], None]] = {
        "Insert": lambda batch: batch.insert("Plain", ["K"], keys),
        "Insert, with a unique index and a foreign key": lambda batch: batch.insert(
            "Indexed", ["K", "U"], pairs
        ),
        "Update the indexed column": lambda batch: batch.update("Indexed", ["K", "U"], swapped),
        "Delete a range, with its entries": lambda batch: batch.delete(
            "Indexed", KeySet(all_=True)
        ),
        "Delete referenced rows by key": lambda batch: batch.delete("Plain", KeySet(keys)),
        "Insert wide rows, 96 MB at full size": lambda batch: batch.insert(
            "Wide", ["K", "S"], [[key, "s" * 2_400] for [key] in keys[: count // 2]]
        ),
    }
    with tempfile.TemporaryDirectory() as folder, LocalUniverse(Path(folder)) as universe:
        database = connect(universe.endpoints[0]).instance("default").database("large", _DDL)
        database.create().result(60)
        for name, fill in cases.items():
            measure(database, name, fill)


if __name__ == "__main__":
    main()
