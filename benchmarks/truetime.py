"""TrueTime on three zones of real processes: ε, the cost of `now()`, failover and commit wait."""

import argparse
import contextlib
import itertools
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Iterator
from pathlib import Path

import psutil

from tests.clients import bank as bank_program
from tests.clients.bank import Bank, Violation
from tests.support.skews import SkewedUniverse
from tests.support.truetime import manifest, time_holds
from tests.support.universe import LocalUniverse, eventually
from truespan.cli.truetime import fetch_time
from truespan.runtime.clock import MILLISECOND_NS, SECOND_NS, SystemClock
from truespan.runtime.mapping import MappedFileReader
from truespan.truetime.reader import SegmentTime
from truespan.truetime.segment import parse
from truespan.truetime.timing import HOLDOVER_NS

_CALLS = 200_000
_LOAD_PROCESSES, _TELLERS = 3, 8
_COMMITS = 25
_FORCED_EPSILON_MS, _SLOW_SYNC_MS = 50, 60


def reader_of(universe: LocalUniverse) -> SegmentTime:
    """The very code and segment that the universe's servers read."""
    segment = MappedFileReader(universe.folder / "time.segment")
    universe_id = parse(segment.read()).universe_id
    return SegmentTime(SystemClock(), segment, lambda: universe_id)


def report_cost(truetime: SegmentTime) -> None:
    names = {"now": truetime.now, "bare": time.clock_gettime_ns, "RAW": time.CLOCK_MONOTONIC_RAW}
    timers = [timeit.Timer(call, globals=names) for call in ("now()", "bare(RAW)")]
    rounds = [[timer.timeit(_CALLS) / _CALLS * 1e9 for timer in timers] for _ in range(9)]
    now_ns, bare_ns = map(min, zip(*rounds, strict=True))
    print(
        f"now(): {now_ns:.0f} ns, {now_ns / bare_ns:.1f} times a bare {bare_ns:.0f} ns; target 10"
    )


def report_epsilon(label: str, truetime: SegmentTime, seconds: int, target_ms: int) -> None:
    psutil.cpu_percent()
    epsilons_ms, deadline = [], time.monotonic() + seconds
    while time.monotonic() < deadline:
        epsilons_ms.append(truetime.now().epsilon_ns / MILLISECOND_NS)
        time.sleep(0.002)
    percentiles = statistics.quantiles(epsilons_ms, n=100)
    print(
        f"ε, {label}: median {percentiles[49]:.3f} ms, 99th percentile {percentiles[98]:.3f} ms, "
        f"worst {max(epsilons_ms):.3f} ms; target {target_ms} ms; "
        f"CPU {psutil.cpu_percent():.0f}% busy"
    )


@contextlib.contextmanager
def saturated(universe: LocalUniverse, seconds: int) -> Iterator[None]:
    command = [
        sys.executable,
        bank_program.__file__,
        f"--seconds={seconds}",
        f"--tellers={_TELLERS}",
    ]
    command += [f"--endpoint={endpoint}" for endpoint in universe.endpoints]
    with contextlib.ExitStack() as stack:
        banks = [
            stack.enter_context(
                subprocess.Popen(
                    [*command, f"--database=load-{n}"], stdout=subprocess.PIPE, text=True
                )
            )
            for n in range(_LOAD_PROCESSES)
        ]
        for bank in banks:
            assert bank.stdout.readline() == "running\n"
        yield
        assert all(bank.poll() is None for bank in banks), "the load ended early"
        for bank in banks:
            print("  load:", bank.stdout.read().strip())
            assert bank.wait() == 0


def failover_s(universe: LocalUniverse, fault, bank: Bank) -> tuple[float, int]:
    """Until a survivor knows of a new primary; and the widest ε on the survivors meanwhile."""
    universe.wait_until_whole()
    before = universe.wait_for(lambda status: status["time"]["primary"], "a primary")["time"]
    others = [name for name in universe.servers if name != before["primary"]]
    endpoint = universe.servers[others[0]]["endpoint"]
    with time_holds(universe, others) as epsilons_ns:
        began_s = time.monotonic()
        with fault(universe, before["primary"]):
            eventually(lambda: fetch_time(endpoint)["primary"] in others, "a new primary")
            took_s = time.monotonic() - began_s
            bank.wait_for_transfers(10)
    return took_s, max(epsilons_ns)


def report_failover(universe: LocalUniverse, rounds: int) -> None:
    bank = Bank(universe.endpoints)
    bank.create()
    with bank.running(seconds=rounds * 60):
        for label, fault in [("kill -9", LocalUniverse.down), ("SIGSTOP", LocalUniverse.frozen)]:
            results = [failover_s(universe, fault, bank) for _ in range(rounds)]
            times_s, epsilons_ns = zip(*results, strict=True)
            print(
                f"A new primary after {label}: median {statistics.median(times_s):.2f} s, worst "
                f"{max(times_s):.2f} s; target 4 s; ε reached {max(epsilons_ns) / 1e6:.1f} ms"
            )
    bank.verify()


def commit_ms(universe: SkewedUniverse, bank: Bank, sync_ms: int) -> float:
    """The median of blind writes to one group, one after another through each server in turn."""
    universe.skew(*universe.servers, sync_s=sync_ms / 1_000)
    time.sleep(0.3)
    took_ms, timestamps = [], []
    for database in itertools.islice(itertools.cycle(bank.databases), _COMMITS):
        began_s = time.monotonic()
        with database.batch() as batch:
            batch.insert_or_update("Checking", ("Id", "Balance"), [(0, 0)])
        took_ms.append((time.monotonic() - began_s) * 1_000)
        timestamps.append(batch.committed)
    if timestamps != sorted(set(timestamps)):
        raise Violation(f"commits are out of order: {timestamps}")
    return statistics.median(took_ms)


def report_commit_wait(added_ms: int) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with SkewedUniverse(folder, "-f", manifest(folder, addedEpsilonMs=added_ms)) as universe:
            bank = Bank(universe.endpoints)
            bank.create()
            quick_ms, slow_ms = (commit_ms(universe, bank, ms) for ms in (0, _SLOW_SYNC_MS))
    print(
        f"A commit with {added_ms} ms added to ε: {quick_ms:.1f} ms; "
        f"with {_SLOW_SYNC_MS} ms added to each sync: {slow_ms:.1f} ms"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=15, help="for each measurement of ε")
    parser.add_argument("--rounds", type=int, default=3, help="for each kind of failover")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, LocalUniverse(Path(folder)) as universe:
        truetime = reader_of(universe)
        time.sleep(HOLDOVER_NS / SECOND_NS)  # In case the first election left a bridge.
        report_cost(truetime)
        report_epsilon("idle", truetime, options.seconds, target_ms=1)
        with saturated(universe, options.seconds + 10):
            report_epsilon("saturated", truetime, options.seconds, target_ms=2)
        report_failover(universe, options.rounds)
    for added_ms in (0, _FORCED_EPSILON_MS):
        report_commit_wait(added_ms)


if __name__ == "__main__":
    main()
