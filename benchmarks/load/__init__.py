"""Drives the load generator in this folder, which is in Go so that it is not what is measured."""

import base64
import functools
import json
import math
import subprocess
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

KEY = "k@@@@@@@@"
"""The generator fills in the digits."""
VALUE = "v" * 100
TICKS_PER_S = 10


@dataclass(frozen=True)
class Work:
    method: str
    templates: Sequence[bytes]
    keys: int = 1
    """A call's first key is a random one below this."""
    stride: int = 1
    """From each of a call's keys to the next."""
    least_response_bytes: int = 0


@dataclass(frozen=True)
class Report:
    ticks: list[Counter]
    median_ms: float
    first_error: str

    def between(self, start_s: float, end_s: float = math.inf) -> Counter:
        ticks = enumerate(self.ticks)
        return sum((each for at, each in ticks if start_s <= at / TICKS_PER_S < end_s), Counter())

    def rate(self, start_s: float, end_s: float) -> float:
        return self.between(start_s, end_s)["OK"] / (end_s - start_s)

    def without_errors(self) -> "Report":
        assert not self.first_error, self.first_error
        return self


@functools.cache
def built(folder: Path, package: str = ".") -> Path:
    subprocess.run(["go", "build", "-o", "program", package], cwd=folder, check=True)
    return folder / "program"


def send(endpoints: Sequence[str], work: Work, *phases: dict, **more: int) -> Report:
    """A phase has `seconds`, and `callers` or a `rate`."""
    orders = {
        "endpoints": endpoints,
        "method": work.method,
        "templates": [base64.b64encode(each).decode() for each in work.templates],
        "keys": work.keys,
        "stride": work.stride,
        "deadlineMs": 30_000,
        "phases": phases,
    }
    limit_s = sum(each["seconds"] for each in phases) + 120
    program, given = built(Path(__file__).parent), json.dumps(orders | more)
    said = json.loads(subprocess.check_output([program], input=given, text=True, timeout=limit_s))
    if said["MedianMs"]:
        assert said["SmallestResponse"] >= work.least_response_bytes, "rows were missing"
    ticks = list(map(Counter, said["Ticks"] or ()))
    return Report(ticks, said["MedianMs"], said["FirstError"])


def fill(endpoints: Sequence[str], commit: Work, rows_each: int, keys: range) -> None:
    """Writes every key once."""
    calls = {"calls": len(keys) // rows_each, "first": keys.start, "step": rows_each}
    report = send(
        endpoints, commit, {"seconds": 3_600, "callers": 64 if rows_each == 1 else 16}, **calls
    ).without_errors()
    assert report.between(0)["OK"] == calls["calls"]
