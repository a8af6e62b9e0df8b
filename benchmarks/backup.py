"""Backs a database up under load and restores it into a new universe, at two sizes.

The database is the bank, with a table of random 100 kB rows. Each copy is checked: the bank's books
as of the backup's timestamp, and every one of those rows. Memory is flat if ten times the data
takes the commands about the same peak.
"""

import argparse
import base64
import contextlib
import json
import random
import re
import subprocess
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from tests.clients.bank import Bank
from tests.support.universe import TRUESPAN, LocalUniverse
from truespan.api.lifecycle_protocol import TableShape
from truespan.client.connection import Connection, database_path
from truespan.client.rows import Session
from truespan.schema.values import parse_timestamp

ROW_BYTES = 100_000
BLOBS = TableShape("Blobs", ("Id", "Data"), ("Id",), ())
_DDL = "CREATE TABLE Blobs (Id INT64, Data BYTES(MAX)) PRIMARY KEY (Id)"
_ROWS_PER_COMMIT = 10


class Cost(NamedTuple):
    seconds: float
    command_mb: float
    server_mb: float


def blob(number: int) -> str:
    return base64.b64encode(random.Random(number).randbytes(ROW_BYTES)).decode()


def peak_mb(pid: int) -> float:
    with contextlib.suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return int(found[1]) * 1024 / 1e6
    return 0


def run(universe: LocalUniverse, *arguments: object) -> Cost:
    servers = [process.pid for process in universe.processes().values()]
    for pid in servers:
        Path(f"/proc/{pid}/clear_refs").write_text("5")  # Starts its peak afresh.
    started_s, peak = time.monotonic(), 0.0
    command = [*TRUESPAN, *map(str, arguments), f"--endpoint={universe.endpoints[0]}"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            peak = max(peak, peak_mb(process.pid))
            time.sleep(0.05)
    assert process.returncode == 0
    return Cost(time.monotonic() - started_s, peak, max(map(peak_mb, servers)))


def fill(universe: LocalUniverse, rows: int) -> None:
    with Connection(universe.endpoints) as connection, ThreadPoolExecutor(3) as pool:
        session = Session(connection, database_path("bank"))

        def write(first: int) -> None:
            numbers = range(first, min(rows, first + _ROWS_PER_COMMIT))
            session.write(BLOBS.name, BLOBS.columns, ([str(n), blob(n)] for n in numbers))

        list(pool.map(write, range(0, rows, _ROWS_PER_COMMIT)))


def check_blobs(universe: LocalUniverse, rows: int) -> None:
    with Connection(universe.endpoints) as connection:
        found = Session(connection, database_path("bank")).read(BLOBS, time.time_ns())
        for number, row in zip(range(rows), found, strict=True):
            assert row == [str(number), blob(number)]


def measure(folder: Path, megabytes: int, zones: int) -> tuple[Cost, Cost]:
    rows, files, result = megabytes * 10**6 // ROW_BYTES, folder / "backup", folder / "result"
    with tempfile.TemporaryDirectory() as home, LocalUniverse(Path(home), "--zones", zones) as old:
        bank = Bank(old.endpoints)
        bank.create()
        bank.databases[0].update_ddl([_DDL]).result(60)
        fill(old, rows)
        with bank.running(tellers=2, seconds=3600) as ledger:
            bank.wait_for_transfers(20)
            backup = run(old, "backup", "bank", files, f"--result-file={result}")
    with tempfile.TemporaryDirectory() as home, LocalUniverse(Path(home), "--zones", zones) as new:
        restore = run(new, "restore", files, "bank")
        then_ns = parse_timestamp(json.loads(result.read_text())["timestamp"])
        copy = Bank(new.endpoints)
        copy.ledger.transfers = [each for each in ledger.transfers if each.commit_ns <= then_ns]
        copy.verify()
        check_blobs(new, rows)
    during = len(ledger.transfers) - len(copy.ledger.transfers)
    print(f"{megabytes} MB: the copy is right; {during} transfers committed during the backup")
    return backup, restore


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1000, help="the larger size")
    parser.add_argument("--zones", type=int, default=3)
    options = parser.parse_args()
    costs = []
    for megabytes in (options.megabytes // 10, options.megabytes):
        with tempfile.TemporaryDirectory() as folder:
            costs.append(measure(Path(folder), megabytes, options.zones))
        for label, cost in zip(("backup", "restore"), costs[-1], strict=True):
            print(
                f"  {label:<8}{cost.seconds:6.1f} s; peak memory {cost.command_mb:.0f} MB in the "
                f"command, {cost.server_mb:.0f} MB in a server",
                flush=True,
            )
    for label, small, large in zip(("backup", "restore"), *costs, strict=True):
        print(
            f"{label}: 10 times the data takes {large.command_mb / small.command_mb:.2f} times the "
            f"command's memory, and {large.server_mb / small.server_mb:.2f} times a server's"
        )


if __name__ == "__main__":
    main()
