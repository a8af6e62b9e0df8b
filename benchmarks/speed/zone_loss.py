"""Commits from 64 callers while a zone is lost. They call the two zones that stay."""

import contextlib
import signal
import threading
from statistics import mean, median

import psutil

from benchmarks.load import TICKS_PER_S, send
from benchmarks.speed.figures import CALLERS, plot, show
from benchmarks.speed.ours import Tables, local_universe

ROWS = 100_000
_LOSS_S, _END_S = 6, 14
_WINDOW_S = 10
_FULL = 0.9
_LOSSES = {
    "leader zone killed": ("zone-a-0", signal.SIGKILL),
    "leader zone hands over": ("zone-a-0", signal.SIGTERM),
    "follower zone killed": ("zone-b-0", signal.SIGKILL),
}


def commits_by_tick(victim: str, how: signal.Signals) -> list[int]:
    with local_universe() as universe, contextlib.ExitStack() as stack:
        tables = Tables(universe.endpoints, 3, "zone-a")
        endpoints = [each["endpoint"] for name, each in universe.servers.items() if name != victim]
        work = tables.commit(1, ROWS)
        send(endpoints, work, {"seconds": 1, "callers": CALLERS})
        (supervisor := psutil.Process(universe.supervisor.pid)).suspend()  # Or it would restart it.
        stack.callback(supervisor.resume)
        threading.Timer(_LOSS_S, universe.processes()[victim].send_signal, [how]).start()
        report = send(endpoints, work, {"seconds": _END_S, "callers": CALLERS}).without_errors()
        return [tick["OK"] for tick in report.ticks[: _END_S * TICKS_PER_S]]


def run() -> None:
    runs = {name: commits_by_tick(*loss) for name, loss in _LOSSES.items()}
    loss, half_s = _LOSS_S * TICKS_PER_S, TICKS_PER_S // 2
    usual = {name: median(ticks[TICKS_PER_S:loss]) for name, ticks in runs.items()}
    for name, ticks in runs.items():
        # Only shortfalls count, so that the faster spells of two servers do not hide them.
        lost = sum(max(0, usual[name] - each) for each in ticks[loss - 1 : loss + TICKS_PER_S])
        if name == "leader zone killed":
            starts = range(loss + 1, len(ticks))
            full = (
                at
                for at in starts
                if min(ticks[at], mean(ticks[at : at + half_s])) >= _FULL * usual[name]
            )
            show(f"{name}: s to 90% of the rate", (next(full) - loss) / TICKS_PER_S, most=4)
        else:
            share = 100 * lost / (usual[name] * _WINDOW_S * TICKS_PER_S)
            target = {"most": 3} if name == "leader zone hands over" else {}
            show(f"{name}: % of 10 s lost", share, **target)
    with plot("zone-loss", "Seconds from the loss", "Commits, over the usual rate") as axes:
        for name, ticks in runs.items():
            pairs = range(TICKS_PER_S, len(ticks), 2)
            shares = [mean(ticks[at : at + 2]) / usual[name] for at in pairs]
            axes.plot([(at - loss) / TICKS_PER_S for at in pairs], shares, label=name)
