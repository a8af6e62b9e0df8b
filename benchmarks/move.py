"""Memory while a large tablet moves: its peak in each quarter of the move, and before it."""

import argparse
import base64
import os
import tempfile
import time
from pathlib import Path

from tests.clients.bank import connect
from tests.support.universe import TIMESLAVE, LocalUniverse
from truespan.client.universe import UniverseClient
from truespan.server.universe_protocol import Move, Row
from truespan.spec.policy import Policy

_ROW_BYTES = 10_000
_ROWS_PER_COMMIT = 200
_TABLE = "CREATE TABLE Bulk (Id INT64, Body BYTES(MAX)) PRIMARY KEY (Id)"
_LIMIT_S = 600


def memory_mb(universe: LocalUniverse) -> float:
    servers = [process for name, process in universe.processes().items() if name != TIMESLAVE]
    return max(process.memory_info().rss for process in servers) / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", type=int, default=1_000)
    rows = parser.parse_args().megabytes * 10**6 // _ROW_BYTES
    with tempfile.TemporaryDirectory() as folder, LocalUniverse(Path(folder)) as universe:
        admin = UniverseClient(universe.endpoints[0], 60)
        admin.set_policy(Policy(split_bytes=1 << 40))
        database = connect(universe.endpoints[0]).instance("default").database("bulk", [_TABLE])
        database.create().result(60)
        for first in range(0, rows, _ROWS_PER_COMMIT):
            keys = range(first, min(first + _ROWS_PER_COMMIT, rows))
            with database.batch() as batch:
                values = [(key, base64.b64encode(os.urandom(_ROW_BYTES))) for key in keys]
                batch.insert("Bulk", ("Id", "Body"), values)

        row = Row("bulk", "Bulk", ("0",))
        target = 1 + admin.locate(row)["group"] % 3
        before_mb, samples_mb, started_s = memory_mb(universe), [], time.monotonic()
        admin.move(Move("bulk", "Bulk", target))
        while admin.locate(row)["group"] != target:
            if time.monotonic() - started_s > _LIMIT_S:
                raise TimeoutError(f"the move took over {_LIMIT_S} s")
            samples_mb.append(memory_mb(universe))
            time.sleep(0.25)
        taken_s = time.monotonic() - started_s
        with database.snapshot() as snapshot:
            assert list(snapshot.execute_sql("SELECT COUNT(*) FROM Bulk")) == [[rows]]

    step = -(-len(samples_mb) // 4)
    peaks = [max(samples_mb[at : at + step]) for at in range(0, len(samples_mb), step)]
    print(f"Moved {rows * _ROW_BYTES / 1e6:.0f} MB in {taken_s:.0f} s. The largest server held")
    print(f"  {before_mb:.0f} MB before, and at most {', '.join(f'{p:.0f}' for p in peaks)} MB")


if __name__ == "__main__":
    main()
