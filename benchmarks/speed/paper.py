"""The microbenchmarks of the Spanner paper (OSDI 2012), on one machine."""

from benchmarks.load import fill
from benchmarks.speed.figures import latency_ms, plot, rate, show
from benchmarks.speed.ours import Tables, local_universe

ROWS = 10_000
GROUPS = (1, 2, 5, 10, 25, 50, 100, 200)
PAPERS_MS = {1: 17.0, 50: 42.7, 200: 150.5}
"""From its Table 4: the mean latency of two-phase commit, by the number of participants."""


def replicas(count: int) -> None:
    with local_universe(count) as universe:
        tables = Tables(universe.endpoints)
        fill(tables.endpoints, tables.commit(100, ROWS), 100, range(ROWS))
        leader, stale = tables.leader_endpoint(), {"exact_staleness": {"seconds": 2}}
        for name, work in {
            "commit": tables.commit(1, ROWS),
            "strong read": tables.read(ROWS),
            "stale read": tables.read(ROWS, **stale),
        }.items():
            taken_ms = latency_ms(leader, work)
            show(f"{count} replicas: {name}, ms", taken_ms, f"{rate(tables.endpoints, work):.0f}/s")


def run() -> None:
    for count in 1, 3, 5:
        replicas(count)
    with local_universe() as universe:
        tables, ours_ms = Tables(universe.endpoints, max(GROUPS)), {}
        leader = tables.leader_endpoint()
        for count in GROUPS:
            ours_ms[count] = latency_ms(leader, tables.first(count).commit_across(ROWS))
            show(f"Commit across {count} groups, ms", ours_ms[count])
    with plot("two-phase-commit", "Groups in the transaction", "Latency, ms") as axes:
        axes.plot(ours_ms.keys(), ours_ms.values(), "o-", label="Truespan, on one machine")
        axes.plot(PAPERS_MS.keys(), PAPERS_MS.values(), "s--", label="Spanner, in the paper")
