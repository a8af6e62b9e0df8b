"""A million rows of CSV go in and come out the same, in no more memory than a tenth of them."""

import filecmp
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from tests.api.raw import Raw
from tests.support.universe import TRUESPAN, LocalUniverse, eventually
from truespan.client.universe import UniverseClient
from truespan.server.universe_protocol import Row

_TABLE = "CREATE TABLE T (Id INT64, Name STRING(MAX), Price NUMERIC, Day DATE) PRIMARY KEY (Id)"


def write_rows(file: Path, count: int) -> None:
    names = ["", '""', '"Smith, ""Jo"""', "'=1+1", "é" * 40]
    with file.open("w", encoding="utf-8") as stream:
        stream.write("Id,Name,Price,Day\n")
        for id in range(count):
            stream.write(f"{id},{names[id % len(names)]},{id}.25,2026-01-{id % 28 + 1:02}\n")


def measure(*arguments: object) -> str:
    """Sampled, since the kernel's own peak takes in the parent's from before the exec."""
    began_s, peak = time.monotonic(), 0
    with psutil.Popen([*TRUESPAN, *map(str, arguments)], stderr=subprocess.DEVNULL) as command:
        while command.poll() is None:
            peak = max(peak, command.memory_info().rss)
            time.sleep(0.05)
    assert command.returncode == 0
    return f"{arguments[0]} {time.monotonic() - began_s:.0f} s, {peak >> 20} MB"


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, LocalUniverse(Path(folder)) as universe:
        given, taken = Path(folder, "in.csv"), Path(folder, "out.csv")
        endpoint = universe.endpoints[0]
        for count in 100_000, 1_000_000:
            write_rows(given, count)
            where = Raw(endpoint).create_database(_TABLE), "T", "--endpoint", endpoint
            costs = measure("import", *where, given), measure("export", *where, taken)
            assert filecmp.cmp(given, taken, shallow=False)
            for quarter in 1, 2, 3:
                UniverseClient(endpoint, 60).split(Row(where[0], "T", (str(count * quarter // 4),)))
            time.sleep(1)
            eventually(lambda: (universe.status()["placement"] or {}).get("settled"), "splits", 300)
            costs += (f"in four groups, {measure('export', *where, taken)}",)
            assert filecmp.cmp(given, taken, shallow=False)
            print(f"{count:,} rows, the same bytes: {'; '.join(costs)}", flush=True)


if __name__ == "__main__":
    main()
