"""Backups and restores through load, deaths and the end of the retention."""

import base64
import random
import signal
import subprocess
import time

import pytest

from tests.api.raw import Raw, write
from tests.backup.sample import back_up, contents, new_name, relatives, restore
from tests.clients.bank import Bank
from tests.support.universe import TRUESPAN, LocalUniverse
from truespan.backup import parts
from truespan.backup.location import Folder
from truespan.backup.restore import restore_backup
from truespan.client.connection import Connection, database_path
from truespan.errors import FailedPrecondition


@pytest.fixture(scope="module")
def other(tmp_path_factory):
    """A second universe, which the tests may break."""
    with LocalUniverse(tmp_path_factory.mktemp("other")) as running:
        yield running


def test_a_backup_under_load_restores_into_another_universe_with_the_same_total(
    universe, connection, other, folder
):
    name = new_name().rpartition("/")[2]
    bank = Bank(universe.endpoints, name)
    bank.create()
    with bank.running() as ledger:
        bank.wait_for_transfers(20)
        # Money moves between the reading of one table and the next.
        manifest = back_up(
            connection, database_path(name), folder, lambda *_: bank.wait_for_transfers(3)
        )
    with Connection(other.endpoints) as elsewhere:
        restore_backup(elsewhere, folder, database_path(name), lambda *_: None)
    copy = Bank(other.endpoints, name)
    then = [each for each in ledger.transfers if each.commit_ns <= manifest.source.timestamp_ns]
    assert 20 <= len(then) < len(ledger.transfers)
    copy.ledger.transfers = then
    copy.verify()


def test_a_backup_that_outlasts_the_retention_fails_and_leaves_nothing(connection, raw, folder):
    database = raw.sample_session().database
    alter = f"ALTER DATABASE {database.rpartition('/')[2]} SET OPTIONS "
    statements = [alter + "(version_retention_period = '2s')"]
    raw.call("UpdateDatabaseDdl", database=database, statements=statements)
    with pytest.raises(FailedPrecondition, match="outlasted the database's retention"):
        back_up(connection, database, folder, lambda *_: time.sleep(2.1))
    assert folder.sizes() == {}


def test_a_server_dies_in_the_middle_of_a_table_each_way(other, folder, monkeypatch):
    monkeypatch.setattr(parts, "PART_BYTES", 1 << 20)
    raw = Raw(other.endpoints[2])
    ddl = "CREATE TABLE T (K INT64, V BYTES(MAX)) PRIMARY KEY (K DESC)"
    session = raw.session(raw.create_database(ddl))
    rows = 90  # Well beyond what the connection buffers.
    for first in range(0, rows, 10):
        blobs = (base64.b64encode(random.randbytes(200_000)).decode() for _ in range(10))
        session.apply(write("insert", *enumerate(blobs, first)))
    victim = next(iter(other.servers))

    def kill_once(stage: str):
        pending = [victim]

        def kill(doing, *_):
            if doing == stage and pending:
                other.kill(pending.pop())

        return kill

    with Connection(other.endpoints) as connection:
        assert back_up(connection, session.database, folder, kill_once("copying")).rows == rows
        assert connection._turn != 0, "the read ended before the server did"
    other.wait_until_whole()
    with Connection(other.endpoints[:1]) as connection:
        copy = restore(connection, folder, kill_once("restoring"))
    assert contents(raw, copy, "T") == contents(raw, session.database, "T")


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_an_interrupted_restore_leaves_no_database_and_runs_again(
    universe, connection, raw, sample, tmp_path, how
):
    where, name = tmp_path / "backup", new_name()
    back_up(connection, sample, Folder(where))
    # The command is held at its second reading of the last part, by making that wait for ever.
    held = (
        "import runpy, time; from truespan.backup.location import Folder\n"
        "read, seen = Folder.read, []\n"
        "def hold(self, name):\n"
        "    seen.append(name)\n"
        "    if seen.count('000005.jsonl.gz') == 2: print(flush=True); time.sleep(60)\n"
        "    return read(self, name)\n"
        "Folder.read = hold; runpy.run_module('truespan', run_name='__main__')"
    )
    command = [TRUESPAN[0], "-c", held, "restore", where, name, "--endpoint", universe.endpoints[0]]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as restoring:
        assert restoring.stdout.readline() == b"\n"
        restoring.send_signal(how)
    assert restoring.returncode != 0
    left = ["CREATING"] if how is signal.SIGKILL else []
    assert list(relatives(raw, name).values()) == left
    restore_backup(connection, Folder(where), name, lambda *_: None)
    assert relatives(raw, name) == {name: "READY"}
    assert contents(raw, name) == contents(raw, sample)
