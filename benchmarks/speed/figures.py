"""Measuring two sides in turn, and saying what came of it."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.load import Work, send

ROUNDS = 3
CALLERS = 64
_WARM_S = 0.5
_PLOTS = Path(__file__).parents[2] / "docs" / "images"


def rate(endpoints: Sequence[str], work: Work, callers: int = CALLERS, seconds: float = 3) -> float:
    report = send(endpoints, work, {"seconds": _WARM_S + seconds, "callers": callers})
    return report.without_errors().rate(_WARM_S, _WARM_S + seconds)


def latency_ms(endpoint: str, work: Work, seconds: float = 2) -> float:
    """The median, one call at a time."""
    return send([endpoint], work, {"seconds": seconds, "callers": 1}).without_errors().median_ms


def compare(
    name: str, ours: Callable[[], float], theirs: Callable[[], float], unit: str, **target: float
) -> list[float]:
    """In alternating rounds, since the machine's speed drifts. Returns each round's ratio."""
    rounds = [(ours(), theirs()) for _ in range(ROUNDS)]
    ratios = [one / other for one, other in rounds]
    sides = " against ".join(f"{median(side):.5g}" for side in zip(*rounds, strict=True))
    show(name, median(ratios), f"{min(ratios):.2f} to {max(ratios):.2f}; {sides} {unit}", **target)
    return ratios


def show(
    name: str,
    figure: float,
    detail: str = "",
    least: float | None = None,
    most: float | None = None,
) -> None:
    verdict = ""
    if least is not None:
        verdict = f"{'met' if figure >= least else 'MISSED'}: at least {least}"
    elif most is not None:
        verdict = f"{'met' if figure <= most else 'MISSED'}: at most {most}"
    print(f"  {name:<44}{figure:8.2f}  {verdict:<22}{detail}", flush=True)


@contextlib.contextmanager
def plot(name: str, x_label: str, y_label: str) -> Iterator[Any]:
    from matplotlib.figure import Figure

    axes = (figure := Figure((6.4, 3), layout="constrained")).subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    yield axes
    axes.legend(frameon=False)
    _PLOTS.mkdir(exist_ok=True)
    figure.savefig(_PLOTS / f"{name}.png", dpi=110, metadata={"Software": None})
