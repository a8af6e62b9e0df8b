"""Ten million rows beside one million."""

import psutil

from benchmarks.load import fill
from benchmarks.speed.figures import compare, rate, show
from benchmarks.speed.ours import Tables, local_universe
from tests.support.universe import LocalUniverse

FEW, MANY = 10**6, 10**7
_WORK = {
    "Strong 1-row reads": (lambda tables, rows: tables.read(rows), 64),
    "1,000-row scans": (lambda tables, rows: tables.scan(1_000, rows), 16),
    "1-row commits": (lambda tables, rows: tables.commit(1, rows), 64),
}


def memory_mb(universe: LocalUniverse) -> float:
    servers = (psutil.Process(each["pid"]) for each in universe.servers.values())
    return max(each.memory_info().rss for each in servers) / 1e6


def run() -> None:
    with local_universe() as large, local_universe() as small:
        empty_mb = memory_mb(small)
        sides = [(Tables(large.endpoints), MANY), (Tables(small.endpoints), FEW)]
        for tables, rows in sides:
            fill([tables.leader_endpoint()], tables.commit(1_000, rows), 1_000, range(rows))
        for name, (work, callers) in _WORK.items():
            rates = [lambda s=s, w=work, c=callers: rate(s[0].endpoints, w(*s), c) for s in sides]
            compare(name, *rates, "calls/s", least=0.7)
        many_mb, few_mb = memory_mb(large), memory_mb(small)
        detail = f"{many_mb:.0f} against {few_mb:.0f} MB; {empty_mb:.0f} with no rows"
        show("Memory of the largest server", many_mb / few_mb, detail)
