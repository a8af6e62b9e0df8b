"""Damaged files are never served, and are repaired from other servers where there are any."""

import random
import time

import grpc
import pytest

from tests.api.raw import Raw, rows_of, write
from tests.support.disks import flip_bytes, largest
from tests.support.universe import LocalUniverse, eventually, http_get, patched_servers

ROWS = [[str(key), random.Random(key).randbytes(2_000).hex()] for key in range(500)]
LOG, TABLE = "rocksdb/*.log", "rocksdb/*.sst"


def fill(universe):
    session = Raw(universe.endpoints[0]).sample_session()
    for first in range(0, len(ROWS), 50):
        session.apply(write("insert_or_update", *ROWS[first : first + 50]))
    return session.database


def read_through(universe, name, database):
    return rows_of(Raw(universe.servers[name]["endpoint"]).session(database).read())


def flush_to_tables(universe):
    """RocksDB moves its log into a table as it opens."""
    universe.stop()
    universe.start()


def spoil_rows(universe, name):
    """The Paxos log shares the file with the rows, and a read touches only the rows."""
    for tenth in range(1, 9):
        flip_bytes(largest(universe.data_folder(name), TABLE), tenth / 10)


def wait_until_rebuilt(universe, name, old_id, database):
    def is_new(status):
        return {each["name"]: each["id"] for each in status["servers"]}.get(name, old_id) != old_id

    universe.wait_for(is_new, "a new member under the old name")
    universe.wait_until_whole()
    folder = universe.data_folder(name)
    eventually(lambda: not any(folder.glob("damaged-*")), "the damaged files to go")
    other = next(each for each in universe.servers if each != name)
    with universe.down(other):
        assert read_through(universe, name, database) == ROWS


@pytest.mark.parametrize("pattern", [LOG, "rocksdb/MANIFEST-*", "time.record"])
def test_a_server_that_cannot_open_its_files_is_rebuilt(tmp_path, pattern):
    with LocalUniverse(tmp_path) as universe:
        database, old_id = fill(universe), universe.servers["zone-b-0"]["id"]
        with universe.down("zone-b-0"):
            flip_bytes(largest(universe.data_folder("zone-b-0"), pattern), 0.3)
        wait_until_rebuilt(universe, "zone-b-0", old_id, database)


def test_a_read_that_meets_damage_gets_the_right_rows_and_starts_the_repair(tmp_path):
    with LocalUniverse(tmp_path) as universe:
        database, old_id = fill(universe), universe.servers["zone-b-0"]["id"]
        flush_to_tables(universe)
        universe.wait_until_whole()
        spoil_rows(universe, "zone-b-0")
        directed = {"include_replicas": {"replica_selections": [{"location": "zone-b"}]}}
        session = Raw(universe.endpoints[0]).session(database)
        assert rows_of(session.read(directed_read_options=directed)) == ROWS
        wait_until_rebuilt(universe, "zone-b-0", old_id, database)


def test_damage_that_nobody_reads_is_found_by_the_scrub(tmp_path):
    often = (
        "from truespan.server import repair\nrepair.FIRST_SCRUB_S = 0, 0\nrepair.SCRUB_EVERY_S = 1"
    )
    with LocalUniverse(tmp_path, command=patched_servers(tmp_path, often)) as universe:
        database, old_id = fill(universe), universe.servers["zone-b-0"]["id"]
        flush_to_tables(universe)
        spoil_rows(universe, "zone-b-0")
        wait_until_rebuilt(universe, "zone-b-0", old_id, database)


def test_the_only_copy_is_kept_and_its_damaged_rows_are_refused(tmp_path):
    with LocalUniverse(tmp_path, "--zones", 1) as universe:
        database = fill(universe)
        flush_to_tables(universe)
        spoil_rows(universe, "zone-a-0")
        with pytest.raises(grpc.RpcError, match=r"(?s)DATA_LOSS.*checksum mismatch"):
            read_through(universe, "zone-a-0", database)
        [server] = universe.status()["servers"]
        assert server["pid"] == universe.servers["zone-a-0"]["pid"]
        assert "truespan_disk_damaged 1.0" in http_get(server["http"], "/metrics")[1]


def test_when_every_copy_is_damaged_none_is_deleted_and_no_empty_universe_begins(tmp_path):
    with LocalUniverse(tmp_path) as universe:
        fill(universe)
        with universe.down(*universe.servers):
            for name in universe.servers:
                flip_bytes(largest(universe.data_folder(name), LOG), 0.3)
        everyone = "zone-a-0, zone-b-0, zone-c-0 set damaged data aside"
        universe.wait_for(lambda status: everyone in status["reason"], "the reason")
        time.sleep(2)  # Empty servers would have founded one within a tenth of this.
        assert not any(universe.status(name)["groups"] for name in universe.servers)
        assert len(list(universe.folder.glob("servers/*/damaged-*/rocksdb"))) == 3
