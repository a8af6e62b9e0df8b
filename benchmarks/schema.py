"""How long schema changes take: many tables at once and one at a time, and an index under load."""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from tests.clients.bank import connect
from tests.support.universe import LocalUniverse

_TABLE = "CREATE TABLE T{} (Id INT64, Name STRING(100), Made TIMESTAMP) PRIMARY KEY (Id)"
_ROWS_PER_COMMIT = 5_000
_LIMIT_S = 600


@contextmanager
def timed(what: str) -> Iterator[None]:
    started_s = time.monotonic()
    yield
    print(f"{time.monotonic() - started_s:6.2f} s  {what}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=400)
    parser.add_argument("--rows", type=int, default=100_000)
    options = parser.parse_args()
    statements = [_TABLE.format(number) for number in range(options.tables)]
    with tempfile.TemporaryDirectory() as folder, LocalUniverse(Path(folder)) as universe:
        instance = connect(universe.endpoints[0]).instance("default")
        together, singly = instance.database("together"), instance.database("singly")
        for database in (together, singly):
            database.create().result(_LIMIT_S)
        with timed(f"{options.tables} tables in one batch"):
            together.update_ddl(statements).result(_LIMIT_S)
        with timed(f"{options.tables} tables, one statement at a time"):
            for statement in statements:
                singly.update_ddl([statement]).result(_LIMIT_S)

        for first in range(0, options.rows, _ROWS_PER_COMMIT):
            keys = range(first, min(first + _ROWS_PER_COMMIT, options.rows))
            with together.batch() as batch:
                batch.insert("T0", ("Id", "Name"), [(key, f"name {key}") for key in keys])
        waits_s, deadline_s = [], time.monotonic() + _LIMIT_S
        with timed(f"a unique index on {options.rows} rows, while one client updates them"):
            operation = together.update_ddl(["CREATE UNIQUE INDEX ByName ON T0 (Name)"])
            while not waits_s or not (operation.done() or time.monotonic() > deadline_s):
                started_s, key = time.monotonic(), len(waits_s) * 7_919 % options.rows
                with together.batch() as batch:
                    batch.update("T0", ("Id", "Name"), [(key, f"renamed {key}")])
                waits_s.append(time.monotonic() - started_s)
            operation.result(1)
        print(f"{max(waits_s):6.2f} s  the slowest of its {len(waits_s)} commits")


if __name__ == "__main__":
    main()
