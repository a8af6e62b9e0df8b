from unittest import mock

import pytest

from truespan.client.database import Client
from truespan.errors import Aborted, Internal, OutcomeUnknown, TruespanError, Unavailable
from truespan.shell.script import split
from truespan.shell.statements import Runner


def run(runner, script):
    for statement in split(script):
        runner.run(statement)


@pytest.fixture
def client():
    return mock.MagicMock(**{"execute.return_value.stats.row_count_exact": 1})


@pytest.fixture
def runner(client):
    yield (runner := Runner(client, mock.Mock(), {"strong": True}))
    runner.close()


@pytest.mark.parametrize("comment", ["-- update the totals", "# delete", "-" * 80, "/* */ " * 40])
def test_no_comment_makes_a_query_dml_or_stalls_the_shell(client, runner, comment):
    run(runner, f"EXPLAIN {comment}\nSELECT 1 /* */ UPDATE")
    client.begin.assert_not_called()
    run(runner, f"EXPLAIN {comment}\nDELETE T WHERE TRUE")
    client.begin.assert_called_once()


@pytest.mark.parametrize("cut", [KeyboardInterrupt, Unavailable])
def test_dml_that_may_have_run_cannot_be_typed_again_and_committed(client, runner, cut):
    update = "UPDATE T SET N = N + 1 WHERE TRUE"
    client.execute.side_effect = [cut, cut, mock.DEFAULT]
    run(runner, "BEGIN")
    for statement in "SELECT 1", update:  # A query that is cut short costs nothing.
        with pytest.raises(cut):
            run(runner, statement)
    for statement in update, "COMMIT":
        with pytest.raises(Aborted, match="may have run"):
            run(runner, statement)
    client.commit.assert_not_called()
    run(runner, f"BEGIN; {update}; COMMIT")
    client.commit.assert_called_once()


@pytest.mark.parametrize(
    ("error", "raised"),
    [
        (Unavailable, OutcomeUnknown),
        (Internal, OutcomeUnknown),
        (TruespanError, OutcomeUnknown),
        (Aborted, Aborted),
    ],
)
def test_a_commit_that_breaks_down_is_not_called_refused(error, raised):
    connection = mock.Mock(**{"call.return_value": b"", "persist.side_effect": error})
    with pytest.raises(raised):
        Client(connection, "projects/p/instances/one/databases/shop").commit(b"id")
