"""Goodput at ten times the load that saturates a universe, and just after. It needs Go."""

import argparse
import os
import re
from pathlib import Path

import psutil

from benchmarks.load import fill, send
from benchmarks.speed.ours import Tables, local_universe
from tests.support.universe import LocalUniverse

_CALLERS = 64
_DEADLINE_MS = 5_000
_PEAK_S, _OVERLOAD_S, _AFTER_S = 8, 14, 3
_SETTLING_S = 3
_ELECTIONS = "truespan_elections_won_total"
_ROWS = 20_000
_SUM = "SELECT SUM(LENGTH(CONCAT(K, V))) FROM {} WHERE K >= @a AND K < @b"

_WORK = {
    "1-row reads": lambda tables: tables.read(_ROWS),
    "1-row commits": lambda tables: tables.commit(1, _ROWS),
    "100-row commits": lambda tables: tables.commit(100, 10**8),
    "1,000-row queries": lambda tables: tables.query(_SUM, _ROWS - 1_000, 1_000),
    "10,000-row queries": lambda tables: tables.query(_SUM, _ROWS - 10_000, 10_000),
}


def peak_memory_mb(process: psutil.Process) -> int:
    return (
        int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) >> 10
    )


def measure(name: str, universe: LocalUniverse) -> None:
    """The peak is measured before and after each overload, since the machine's speed drifts."""
    tables = Tables(universe.endpoints)
    fill(universe.endpoints, tables.commit(100, _ROWS), 100, range(_ROWS))
    work = _WORK[name](tables)

    def run(*phases: dict):
        return send(universe.endpoints, work, *phases, deadlineMs=_DEADLINE_MS)

    def saturated() -> float:
        return run({"seconds": _PEAK_S, "callers": _CALLERS}).rate(_SETTLING_S, _PEAK_S)

    peak = saturated()
    print(f"{name}: {peak:.0f}/s from {_CALLERS} callers")
    for how in "callers", "rate":
        won, load = (
            universe.metric(_ELECTIONS),
            10 * (_CALLERS if how == "callers" else round(peak)),
        )
        calm = {"seconds": _AFTER_S, "rate": round(peak / 2)}
        report = run({"seconds": _OVERLOAD_S, how: load}, calm)
        before, peak = peak, saturated()
        goodput = report.rate(_SETTLING_S, _OVERLOAD_S) / ((before + peak) / 2)
        during = report.between(_SETTLING_S, _OVERLOAD_S)
        offered = during.total() / (_OVERLOAD_S - _SETTLING_S) / before
        failing = [at for at, tick in enumerate(report.ticks, 1) if tick.total() > tick["OK"]]
        recovery_s = max([0, *(at / 10 - _OVERLOAD_S for at in failing)])
        memory_mb = max(map(peak_memory_mb, universe.processes().values()))
        print(f"  ten times the {how}: goodput {goodput:.0%}, with {offered:.1f} times the calls")
        print(f"    {dict(during)}; the last failure {recovery_s:.1f} s after")
        won = universe.metric(_ELECTIONS) - won
        print(f"    {won:.0f} elections; at most {memory_mb} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=_WORK, action="append")
    # A flood's generator would take the servers' CPU, so each has a core.
    ours, generators, *_ = os.sched_getaffinity(0)
    for name in parser.parse_args().only or _WORK:
        os.sched_setaffinity(0, [ours])
        with local_universe() as universe:
            os.sched_setaffinity(0, [generators])
            measure(name, universe)


if __name__ == "__main__":
    main()
