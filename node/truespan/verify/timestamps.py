"""External consistency, as Spanner states it: timestamps follow real time."""

from collections.abc import Sequence

from truespan.verify.client import Mode
from truespan.verify.history import Anomaly, Outcome, Transaction


def check_timestamps(history: Sequence[Transaction]) -> list[Anomaly]:
    """A commit's is below that of any later commit, and not above that of a later strong read."""
    done = [
        each for each in history if each.outcome is Outcome.DONE and each.mode is not Mode.STALE
    ]
    commits = [each for each in done if each.mode is Mode.READ_WRITE]
    commits.sort(key=lambda each: each.finished_ns, reverse=True)
    newest = None
    for later in sorted(done, key=lambda each: each.started_ns):
        while commits and commits[-1].precedes(later):
            commit = commits.pop()
            newest = max(newest or commit, commit, key=lambda each: each.timestamp_ns)
        if newest and later.timestamp_ns < newest.timestamp_ns + (later.mode is Mode.READ_WRITE):
            reasons = (
                f"{newest.name} had finished when {later.name} began",
                f"their timestamps are {newest.timestamp_ns} ns and {later.timestamp_ns} ns",
            )
            return [Anomaly("timestamps out of real-time order", reasons, (newest, later))]
    return []
