"""A real file system that fills up. Mounting one needs root."""

import os
import shutil

import pytest
from google.api_core.exceptions import FailedPrecondition

from tests.clients.bank import connect
from tests.support.disks import fill, small_disk
from tests.support.universe import LocalUniverse

TABLE = "CREATE TABLE T (K INT64) PRIMARY KEY (K)"


@pytest.mark.parametrize("leave_bytes", [64 << 20, 0])
def test_a_full_disk_refuses_writes_by_name_and_recovers_when_there_is_room(tmp_path, leave_bytes):
    with LocalUniverse(tmp_path) as first_run:
        servers = first_run.folder / "servers"
    shutil.rmtree(servers)
    with small_disk(servers) as disk, LocalUniverse(tmp_path) as universe:
        database = connect(universe.endpoints[0]).instance("default").database("full", [TABLE])
        database.create().result(60)

        def insert(key):
            with database.batch() as batch:
                batch.insert("T", ["K"], [[key]])

        def wait_until(full):
            def is_so(status):
                servers = status["servers"]
                return all(each["live"] and each["disk_full"] == full for each in servers)

            universe.wait_for(is_so, f"disk_full to be {full}")

        insert(1)
        fill(disk, leave_bytes)
        wait_until(full=True)
        with pytest.raises(FailedPrecondition, match="disk is full"):
            insert(2)
        os.remove(disk / "ballast")
        wait_until(full=False)
        insert(3)
        with database.snapshot() as snapshot:
            assert list(snapshot.execute_sql("SELECT K FROM T")) == [[1], [3]]
