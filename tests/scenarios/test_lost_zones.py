"""What witnesses, read-only zones and a zone that is cut off can do."""

import contextlib
import datetime

import pytest
from google.api_core import exceptions
from google.cloud import spanner

from tests.clients.bank import Bank
from tests.support.placement import (
    NOTES,
    create_database,
    open_database,
    read_markers,
    share_on_disk,
    wait_until_settled,
    write_manifest,
    write_markers,
)
from tests.support.universe import LocalUniverse, eventually, http_get

ZONES = {"a": {}, "b": {}, "r": {"type": "read-only"}, "w": {"type": "witness"}}


@pytest.fixture(scope="module")
def _running(tmp_path_factory):
    folder = tmp_path_factory.mktemp("types")
    with LocalUniverse(folder, "-f", write_manifest(folder / "universe.yaml", ZONES)) as universe:
        yield universe


@pytest.fixture
def typed(_running):
    yield _running
    try:
        wait_until_recovered(_running)
        assert "exited with status" not in _running.output()
    finally:
        print(_running.logs())


def wait_until_recovered(universe) -> None:
    def is_recovered(status) -> bool:
        return status["ready"] and all(server["live"] for server in status["servers"])

    for name in universe.servers:
        universe.wait_for(is_recovered, f"{name} to see every server", name)


def endpoint(universe, name: str) -> str:
    return universe.servers[name]["endpoint"]


def test_a_witness_keeps_no_rows(typed):
    for group in wait_until_settled(typed)["groups"]:
        types = {replica["server"]: replica["type"] for replica in group["replicas"]}
        assert types == {f"{z}-0": spec.get("type", "read-write") for z, spec in ZONES.items()}
    database = create_database(endpoint(typed, "w-0"), NOTES)
    markers = write_markers(database, range(50))
    for name in ("a-0", "b-0", "r-0"):
        eventually(lambda name=name: share_on_disk(typed, name, markers) > 0.9, "the rows")
    eventually(lambda: share_on_disk(typed, "w-0", markers) == 0, "the witness to drop its log")
    assert read_markers(database) == markers


def test_no_commit_is_lost_with_any_one_voting_zone(typed):
    bank = Bank([endpoint(typed, "r-0")], "any-one")
    bank.create()
    with bank.running(tellers=2):
        for name in ("a-0", "w-0", "b-0"):
            bank.wait_for_transfers(5)
            with typed.down(name):
                bank.wait_for_transfers(5)
            wait_until_recovered(typed)
    bank.verify()


def test_a_full_replica_that_was_behind_recovers_every_commit_from_the_witness(typed):
    bank = Bank([endpoint(typed, "w-0")], "behind")
    bank.create()
    with contextlib.ExitStack() as losses:
        losses.enter_context(typed.frozen("r-0"))
        with typed.down("b-0"):
            with bank.running(tellers=2):
                bank.wait_for_transfers(30)
            losses.enter_context(typed.frozen("a-0"))
        typed.wait_for(
            lambda status: {group["leader"] for group in status["groups"]} == {"b-0"},
            "the replica that was behind to lead",
            "b-0",
        )
        bank.verify()
        with bank.running(tellers=2):
            bank.wait_for_transfers(5)
    bank.verify()


def test_a_commit_does_not_wait_for_a_read_only_zone(typed):
    """Two of four are left, which would be no majority if the read-only zone were counted."""
    bank = Bank([endpoint(typed, "a-0")], "without")
    bank.create()
    with typed.frozen("r-0", "w-0"), bank.running(tellers=2):
        bank.wait_for_transfers(20)
    bank.verify()


@pytest.mark.parametrize("name", ["r-0", "b-0"])
def test_a_zone_that_is_cut_off_serves_stale_reads_and_refuses_strong_ones(typed, name):
    at, minute = endpoint(typed, name), datetime.timedelta(minutes=1)
    # The server will have seen neither database: one is first read early in the cut, one late.
    databases = [create_database(endpoint(typed, "a-0"), NOTES) for _ in range(2)]
    markers = [write_markers(database, range(5)) for database in databases]
    written = datetime.datetime.now(datetime.UTC) + datetime.timedelta(seconds=0.1)
    eventually(
        lambda: datetime.datetime.now(datetime.UTC) > written + datetime.timedelta(seconds=3),
        "idle groups to advance their safe time",
    )

    def check(which: int) -> None:
        database = open_database(at, databases[which].database_id)  # With a new session.
        for bound in (
            {"max_staleness": minute},
            {"min_read_timestamp": written},
            {"read_timestamp": written},
            {"read_timestamp": written, "multi_use": True},
        ):
            assert read_markers(database, 10, **bound) == markers[which]
        age = datetime.datetime.now(datetime.UTC) - written
        assert read_markers(database, 10, exact_staleness=age) == markers[which]

    with typed.frozen(*(other for other in typed.servers if other != name)):
        check(0)
        http = typed.servers[name]["http"]
        eventually(lambda: http_get(http, "/readyz")[0] == 503, "TrueTime to run out")
        check(0)
        check(1)
        database = open_database(at, databases[0].database_id)
        with pytest.raises(exceptions.DeadlineExceeded):
            read_markers(database, 1)
        with pytest.raises(exceptions.DeadlineExceeded), database.snapshot() as snapshot:
            list(snapshot.read("Notes", ["Id"], spanner.KeySet(all_=True), timeout=1))
    assert read_markers(database) == markers[0]
