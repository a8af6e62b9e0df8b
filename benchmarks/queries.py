"""Each kind of operator: its time, and the longest that `SELECT 1` waits meanwhile."""

import argparse
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.scan import fill
from tests.api.raw import TABLE, Raw, Session
from tests.support.universe import LocalUniverse

_LIMIT_S = 600
_POINT_READS = 1_000
_NUMBERS = "UNNEST(GENERATE_ARRAY(1, 1000))"
_QUERIES = {
    "Filter": "SELECT K FROM T WHERE V LIKE '%12345'",
    "Aggregate": "SELECT MOD(K, 100), COUNT(*), MAX(V) FROM T GROUP BY 1",
    "Top sort": "SELECT K FROM T ORDER BY V DESC LIMIT 10",
    "Sort": "SELECT K FROM T ORDER BY MOD(K, 1000)",
    "Lookup join": "SELECT COUNT(b.V) FROM T a JOIN T b ON b.K = a.K + 1",
    "Hash join": "SELECT COUNT(*) FROM T a JOIN T b USING (V)",
    "Correlated subquery": "SELECT COUNT((SELECT b.V FROM T b WHERE b.K = a.K)) FROM T a",
    "Cross join of a million": f"SELECT COUNT(*) FROM {_NUMBERS} a, {_NUMBERS} b WHERE a < b",
    "900,000 characters": "SELECT ARRAY_LENGTH([" + ", ".join(["(1 + 2)"] * 100_000) + "])",
}


def measure(session: Session, sql: str) -> str:
    def drain() -> float:
        started_s = time.monotonic()
        for _ in session.call("ExecuteStreamingSql", sql=sql, timeout=_LIMIT_S):
            pass
        return time.monotonic() - started_s

    longest_s = 0.0
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(drain)
        while not running.done():
            started_s = time.monotonic()
            session.sql("SELECT 1")
            longest_s = max(longest_s, time.monotonic() - started_s)
            time.sleep(0.01)
    return f"{running.result():.2f} s; others waited at most {longest_s * 1000:.0f} ms"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    rows = parser.parse_args().rows
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalUniverse(Path(folder), "--zones", 1) as universe,
    ):
        raw = Raw(universe.endpoints[0])
        fill(session := raw.session(raw.create_database(TABLE)), rows)
        print(f"Over {rows:,} rows of 100 bytes:")
        for name, sql in _QUERIES.items():
            print(f"  {name}: {measure(session, sql)}")
        started_s = time.monotonic()
        for _ in range(_POINT_READS):
            session.sql("SELECT V FROM T WHERE K = 1")
        print(f"  One row by key: {(time.monotonic() - started_s) / _POINT_READS * 1000:.2f} ms")


if __name__ == "__main__":
    main()
