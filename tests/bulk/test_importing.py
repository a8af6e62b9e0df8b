import threading

import pytest

from truespan.api.lifecycle_protocol import TableShape
from truespan.bulk.importing import Importer
from truespan.bulk.records import BadLine, Record
from truespan.errors import FailedPrecondition, TruespanError, Unavailable

TABLE = TableShape("T", ("K",), ("K",), (), extra_mutations=499)  # Ten rows to a commit.


def records(count):
    return (Record(line, ("K",), [line], 1) for line in range(1, count + 1))


class Server:
    def __init__(self, before_commit):
        self.keys, self._before_commit = set(), before_commit

    def write_all(self, _table, runs):
        keys = {key for _, rows in runs for [key] in rows}
        self._before_commit(keys)
        self.keys |= keys


@pytest.mark.parametrize("jobs", [1, 4])
@pytest.mark.parametrize(
    ("error", "raised", "sure", "in_doubt"),
    [(FailedPrecondition, BadLine, 24, 0), (Unavailable, Unavailable, 20, 10)],
)
def test_what_is_said_to_be_committed_is(error, raised, sure, in_doubt, jobs):
    def refuse(keys):
        if 25 in keys:
            raise error("no")

    importer = Importer(server := Server(refuse), TABLE, jobs)
    with pytest.raises(raised):
        importer.run(records(200), lambda: None)
    assert importer.rows == importer.through_line == sure
    assert server.keys >= set(range(1, sure + 1))
    assert importer.later_rows == len(server.keys) - sure + in_doubt
    assert len(server.keys) <= sure + 10 * (jobs - 1)


def test_a_signal_does_not_wait_for_a_server_that_is_silent():
    answer = threading.Event()

    def interrupted():
        yield from records(11)
        raise TruespanError("stopped by SIGINT")

    importer = Importer(server := Server(lambda _: answer.wait(10)), TABLE, 4)
    with pytest.raises(TruespanError, match="SIGINT"):
        importer.run(interrupted(), lambda: None)
    assert (server.keys, importer.rows, importer.later_rows) == (set(), 0, 10)
    answer.set()


class SlowAtFirst:
    """Holds up the file's first commit, until its last is in or has had time to be."""

    def __init__(self, last_line, patience_s):
        self.lines, self._last_line, self._patience_s = [], last_line, patience_s
        self._last_is_in = threading.Event()

    def write_all(self, _table, runs):
        lines = [row[columns.index("Line")] for columns, rows in runs for row in rows]
        if 1 in lines:
            self._last_is_in.wait(self._patience_s)
        self.lines += lines
        if self._last_line in lines:
            self._last_is_in.set()


def order_of_commits(table, rows, patience_s):
    server = SlowAtFirst(len(rows), patience_s)
    numbered = enumerate(rows, 1)
    given = (Record(line, (*row, "Line"), [*row.values(), line], 1) for line, row in numbered)
    Importer(server, table, 4).run(given, lambda: None)
    return server.lines


PAIRS = TableShape("T", ("A", "B", "Line"), ("A", "B"), (), extra_mutations=497)
DISTINCT = [{"A": "same", "B": number} for number in range(39)]


@pytest.mark.parametrize("again", [{"A": "same", "B": 0}, {"B": 0, "A": "same"}])
def test_the_later_of_two_rows_with_one_key_is_written_later(again):
    lines = order_of_commits(PAIRS, [*DISTINCT, again], 0.3)
    assert lines.index(1) < lines.index(40)


def test_rows_whose_keys_only_the_server_knows_are_written_in_order():
    table = TableShape("T", ("K", "B", "Line"), ("K",), (), ("K",), extra_mutations=497)
    assert order_of_commits(table, [{"B": n} for n in range(40)], 0.3) == [*range(1, 41)]


def test_commits_that_share_no_key_do_not_wait_for_each_other():
    lines = order_of_commits(PAIRS, [*DISTINCT, {"A": "other", "B": 0}], 30)
    assert lines.index(40) < lines.index(1)
