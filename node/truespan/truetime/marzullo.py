"""What several clocks agree on, when fewer than half of them may be lying."""

from collections.abc import Collection

from truespan.truetime.interval import Interval


def agreement(answers: Collection[Interval], clocks: int) -> Interval | None:
    """Bounds on the time from the answers of some of `clocks`. None unless a majority agree.

    The stretch that the most answers share would be narrower, but a liar can choose where that
    is. All that is certain is that every answer holds the time, except those of the liars.
    """
    if covered_by(answers, clocks // 2 + 1) is None:
        return None
    return covered_by(answers, len(answers) - (clocks - 1) // 2)


def covered_by(intervals: Collection[Interval], count: int) -> Interval | None:
    """Marzullo's sweep: the least interval that holds every point shared by `count` of these."""
    opens, closes = 0, 1  # In this order, so that intervals which only touch share that point.
    edges = [(i.earliest, opens) for i in intervals] + [(i.latest, closes) for i in intervals]
    depth, shared = 0, []
    for at_ns, edge in sorted(edges):
        depth += edge == opens
        if depth >= count:
            shared.append(at_ns)
        depth -= edge == closes
    return Interval(shared[0], shared[-1]) if shared else None
