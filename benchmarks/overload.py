"""Goodput at ten times the load that saturates a universe, and just after. It needs Go."""

import argparse
import base64
import json
import re
import subprocess
import tempfile
from collections import Counter
from pathlib import Path
from statistics import mean

import psutil

from tests.api.raw import TABLE, Raw, row, write
from tests.support.universe import LocalUniverse, http_get
from truespan.api.messages import spanner_pb

_SOURCE = Path(__file__).with_name("load")
_CALLERS = 64
_DEADLINE_MS = 3_000
_PEAK_S, _OVERLOAD_S, _AFTER_S = 6, 15, 6
_TABLES = "TUV"


def commits(session: str, rows: int) -> list:
    def commit(number: int):
        values = [(number * rows + each, "v" * 100) for each in range(rows)]
        mutation = write("insert_or_update", *values, table=_TABLES[number % len(_TABLES)])
        once = {"read_write": {}}
        return spanner_pb.CommitRequest(
            session=session, single_use_transaction=once, mutations=[mutation]
        )

    return [commit(number) for number in range(1_000)]


def queries(session: str) -> list:
    sql = "SELECT SUM(MOD(K * K, 7)) FROM T WHERE K < 3000"
    return [spanner_pb.ExecuteSqlRequest(session=session, sql=sql)]


def reads(session: str) -> list:
    return [
        spanner_pb.ReadRequest(
            session=session, table="T", columns="V", key_set={"keys": [row(key)]}
        )
        for key in range(100)
    ]


_WORK = {
    "100-row commits": ("Commit", lambda session: commits(session, 100)),
    "1,000-row queries": ("ExecuteSql", queries),
    "1-row commits": ("Commit", lambda session: commits(session, 1)),
    "1-row reads": ("Read", reads),
}


def elections(universe: LocalUniverse) -> float:
    pages = (http_get(server["http"], "/metrics")[1] for server in universe.servers.values())
    return sum(
        float(re.search(r"^truespan_elections_won_total (.*)", each, re.M)[1]) for each in pages
    )


def peak_memory_mb(process: psutil.Process) -> int:
    return (
        int(re.search(r"VmHWM:\s+(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1]) >> 10
    )


def measure(name: str, program: Path, universe: LocalUniverse) -> None:
    ddl = [TABLE.replace("TABLE T", f"TABLE {each}") for each in _TABLES]
    raw = Raw(universe.endpoints[0])
    session = raw.session(raw.create_database(*ddl))
    session.apply(write("insert", *[(key, "v" * 100) for key in range(1_000)]))
    method, make = _WORK[name]
    orders = {
        "endpoints": universe.endpoints,
        "method": f"/google.spanner.v1.Spanner/{method}",
        "requests": [
            base64.b64encode(each.SerializeToString()).decode() for each in make(session.name)
        ],
        "deadlineMs": _DEADLINE_MS,
    }

    def run(*phases: dict) -> list[Counter]:
        given = json.dumps(orders | {"phases": phases})
        printed = subprocess.check_output([program], input=given, text=True, timeout=120)
        return list(map(Counter, json.loads(printed)))

    peak = round(
        mean(each["OK"] for each in run({"seconds": _PEAK_S, "callers": _CALLERS})[1:_PEAK_S])
    )
    print(f"{name}: {peak}/s from {_CALLERS} callers")
    for how, load in ("callers", 10 * _CALLERS), ("rate", 10 * peak):
        won = elections(universe)
        seconds = run({"seconds": _OVERLOAD_S, how: load}, {"seconds": _AFTER_S, "rate": peak // 2})
        during, after = sum(seconds[3:_OVERLOAD_S], Counter()), seconds[_OVERLOAD_S:][:_AFTER_S]
        goodput = during["OK"] / (_OVERLOAD_S - 3) / peak
        memory_mb = max(map(peak_memory_mb, universe.processes().values()))
        print(f"  ten times the {how}: goodput {goodput:.0%}, {dict(during)}")
        print("    failures in each second after:", [each.total() - each["OK"] for each in after])
        print(f"    {elections(universe) - won:.0f} elections; at most {memory_mb} MB", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=_WORK, action="append")
    for name in parser.parse_args().only or _WORK:
        with tempfile.TemporaryDirectory() as folder:
            program = Path(folder, "load")
            subprocess.run(["go", "build", "-o", program], cwd=_SOURCE, check=True)
            with LocalUniverse(Path(folder)) as universe:
                universe.wait_for(lambda status: (status["placement"] or {}).get("settled"), "calm")
                measure(name, program, universe)


if __name__ == "__main__":
    main()
