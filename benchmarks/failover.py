"""How long writes stop when a leader is lost, as a client sees it.

Four tellers transfer money across groups through the two servers that will survive. The pause is
the longest gap between two acknowledged commits. The bank is checked after each round.
"""

import argparse
import contextlib
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from tests.clients.bank import Bank
from tests.support.universe import LocalUniverse

TARGET_S = 4
_STEADY_TRANSFERS = 30
_OBSERVE_S = TARGET_S + 1

Fault = Callable[[LocalUniverse, str], contextlib.AbstractContextManager[None]]


@contextlib.contextmanager
def terminated(universe: LocalUniverse, name: str) -> Iterator[None]:
    universe.processes()[name].terminate()
    yield


# The label, the fault, and whether its victim is the time primary.
CASES: list[tuple[str, Fault, bool]] = [
    ("kill -9 of a leader", LocalUniverse.down, False),
    ("kill -9 of a leader that is the time primary", LocalUniverse.down, True),
    ("SIGSTOP of a leader", LocalUniverse.frozen, False),
    ("SIGTERM of a leader, and its restart", terminated, False),
]


def measure_pause_s(fault: Fault, of_primary: bool) -> float:
    """In a new universe, where each server leads one of the three groups that a transfer writes."""
    with tempfile.TemporaryDirectory() as folder, LocalUniverse(Path(folder)) as universe:
        status = universe.wait_for(lambda status: status["ready"], "leaders")
        leaders = [group["leader"] for group in status["groups"][1:]]
        primary = status["time"]["primary"]
        victim = next(name for name in leaders if (name == primary) == of_primary)
        bank = Bank([s["endpoint"] for name, s in universe.servers.items() if name != victim])
        bank.create()
        with bank.running() as ledger:
            bank.wait_for_transfers(_STEADY_TRANSFERS)
            with fault(universe, victim):
                time.sleep(_OBSERVE_S)
                bank.wait_for_transfers(_STEADY_TRANSFERS)
        bank.verify()
        return ledger.longest_pause_s()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3, help="for each kind of fault")
    rounds = parser.parse_args().rounds
    print(f"Pause in writes over {rounds} rounds; the target is {TARGET_S} s")
    for label, fault, of_primary in CASES:
        pauses_s = [measure_pause_s(fault, of_primary) for _ in range(rounds)]
        median_s, worst_s = statistics.median(pauses_s), max(pauses_s)
        print(f"  {label:<46} median {median_s:.2f} s, worst {worst_s:.2f} s", flush=True)


if __name__ == "__main__":
    main()
