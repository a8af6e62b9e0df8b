"""External consistency: timestamps follow real time, and explain everything that was read."""

from tests.simulation.history import Read, apply_write, rows_in


def check_real_time_order(history):
    """What was finished before something else began has the earlier timestamp."""
    known = [attempt for attempt in history if attempt.timestamp_ns is not None]
    commits = sorted((a for a in known if a.id is not None), key=lambda a: a.finished_ns)
    starts = sorted((a for a in known if a.strong), key=lambda a: a.committing_ns or a.started_ns)
    newest_ns, place = 0, 0
    for attempt in starts:
        began_ns = attempt.committing_ns or attempt.started_ns
        while place < len(commits) and commits[place].finished_ns < began_ns:
            newest_ns = max(newest_ns, commits[place].timestamp_ns)
            place += 1
        assert attempt.timestamp_ns > newest_ns, f"real-time order is broken by {attempt}"


def check_serial_replay(history, coordinators):
    """Run one at a time in timestamp order, every transaction sees just what it saw."""
    for attempt in history:
        if attempt.id is not None:
            committed = attempt.id.key in coordinators
            assert committed == (attempt.timestamp_ns is not None), f"wrong outcome: {attempt}"

    def order(attempt):
        is_snapshot = attempt.id is None
        return attempt.timestamp_ns, is_snapshot, is_snapshot or coordinators[attempt.id.key]

    rows = {}
    for attempt in sorted((a for a in history if a.timestamp_ns is not None), key=order):
        for step in attempt.steps:
            if isinstance(step, Read):
                expected = rows_in(rows, step.spans)
                assert step.rows == expected, f"serial replay: {attempt} should read {expected}"
            else:
                assert apply_write(rows, step), f"serial replay: {attempt} should have failed"
