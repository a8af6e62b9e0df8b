"""Time to `ready`, and an idle universe's cost, for a Truespan installed as a user installs it.

It goes into new virtual environments outside the checkout: from a built wheel, and from a git URL,
which gives the last commit. Dependencies come from the package index, unpinned.
"""

import argparse
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from tests.clients.bank import Bank
from tests.support.universe import TIMESLAVE, LocalUniverse

CHECKOUT = Path(__file__).resolve().parents[1]
TARGET_READY_S, TARGET_MB = 10, 200
_IDLE_S = 10


def run(*command: object) -> None:
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if result.returncode:
        sys.exit(result.stdout + result.stderr)


def install(requirement: object, environment: Path) -> str:
    run(sys.executable, "-m", "venv", environment)
    run(environment / "bin" / "pip", "install", "--disable-pip-version-check", requirement)
    return str(environment / "bin" / "truespan")


def seconds_to_start(universe: LocalUniverse, *flags: object) -> float:
    began = time.monotonic()
    universe.start(*flags)
    return time.monotonic() - began


def report_starts(truespan: str, zones: int, rounds: int) -> None:
    times_s: dict[str, list[float]] = {"new": [], "resumed": []}
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            universe = LocalUniverse(Path(folder), command=[truespan])
            for samples in times_s.values():
                samples.append(seconds_to_start(universe, "--zones", zones))
                universe.stop()
    for kind, samples in times_s.items():
        median_s, worst_s = statistics.median(samples), max(samples)
        print(f"  --zones {zones}, {kind:<8} median {median_s:.1f} s, worst {worst_s:.1f} s")


def report_idle(truespan: str) -> None:
    """After some work, so that whatever a server loads on first use is counted."""
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalUniverse(Path(folder), command=[truespan]) as universe,
    ):
        bank = Bank(universe.endpoints)
        bank.create()
        with bank.running():
            bank.wait_for_transfers(100)
        bank.verify()
        processes = universe.processes()
        for process in processes.values():
            process.cpu_percent()
        time.sleep(_IDLE_S)
        timeslave = processes.pop(TIMESLAVE)
        for kind, group in (("spanserver", processes.values()), (TIMESLAVE, [timeslave])):
            resident_mb = max(process.memory_info().rss for process in group) / 1e6
            cpu = max(process.cpu_percent() for process in group)
            print(f"  idle {kind:<14} {resident_mb:.0f} MB resident, {cpu:.1f}% of a core")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="for each kind of start")
    rounds = parser.parse_args().rounds
    print(f"The targets are ready in {TARGET_READY_S} s, and {TARGET_MB} MB for a spanserver")
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        run(sys.executable, "-m", "build", "--wheel", "--outdir", scratch, CHECKOUT)
        sources = {"wheel": next(scratch.glob("*.whl")), "git": f"git+{CHECKOUT.as_uri()}"}
        for source, requirement in sources.items():
            truespan = install(requirement, scratch / source)
            print(f"Installed from {source}", flush=True)
            for zones in (3, 1):
                report_starts(truespan, zones, rounds)
            report_idle(truespan)


if __name__ == "__main__":
    main()
