"""A long scan through the API: its speed, and the server's peak memory in each quarter of it."""

import argparse
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import psutil

from tests.api.raw import TABLE, Raw, Session, write
from tests.support.universe import LocalUniverse
from truespan.api.messages import Message

_ROWS_PER_COMMIT = 10_000
_LIMIT_S = 600
_STALL_S = 3
# Left alone, gRPC widens the client's window until it buffers whatever the server sends.
_FIXED_WINDOW = [("grpc.http2.bdp_probe", 0), ("grpc.http2.lookahead_bytes", 4 << 20)]


def measure(server: psutil.Process, rows: int, start: Callable[[], Iterable[Message]]) -> str:
    """The client stalls after the first message, so a server that ran ahead would grow."""
    before_mb, peaks_mb, values = server.memory_info().rss / 1e6, [0.0] * 4, 0
    started_s = time.monotonic()
    for message in start():
        if not values:
            time.sleep(_STALL_S)
        quarter = min(3, values * 2 // rows)
        peaks_mb[quarter] = max(peaks_mb[quarter], server.memory_info().rss / 1e6)
        values += len(message.values)
    taken_s = time.monotonic() - started_s - _STALL_S
    assert values == 2 * rows, values
    peaks = ", ".join(f"{peak:.0f}" for peak in peaks_mb)
    return f"{taken_s:.1f} s; the server held {before_mb:.0f} MB before, and at most {peaks} MB"


def fill(session: Session, rows: int) -> None:
    for first in range(0, rows, _ROWS_PER_COMMIT):
        keys = range(first, min(first + _ROWS_PER_COMMIT, rows))
        session.apply(write("insert", *((key, f"{key:100}") for key in keys)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    rows = parser.parse_args().rows
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalUniverse(Path(folder), "--zones", 1) as universe,
    ):
        raw = Raw(universe.endpoints[0], _FIXED_WINDOW)
        fill(session := raw.session(raw.create_database(TABLE)), rows)
        scans = {
            "StreamingRead": lambda: session.read(method="StreamingRead", timeout=_LIMIT_S),
            "SELECT *": lambda: session.call(
                "ExecuteStreamingSql", sql="SELECT * FROM T", timeout=_LIMIT_S
            ),
        }
        for name, start in scans.items():
            # Otherwise a scan could grow unseen into memory that earlier work had freed.
            universe.stop()
            universe.start()
            session.sql("SELECT K FROM T LIMIT 1")
            server = universe.processes()["zone-a-0"]
            print(f"{name} of {rows:,} rows of 100 bytes: {measure(server, rows, start)}")


if __name__ == "__main__":
    main()
