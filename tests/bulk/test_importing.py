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
