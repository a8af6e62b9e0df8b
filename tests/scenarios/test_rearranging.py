"""Data and servers come and go under a running bank."""

from tests.clients.bank import Bank
from tests.support.placement import (
    NOTES,
    command,
    create_database,
    edit_manifest,
    locate,
    read_markers,
    share_on_disk,
    wait_until_settled,
    write_manifest,
    write_markers,
)
from tests.support.universe import LocalUniverse, eventually, refusal

THREE = {"a": {}, "b": {}, "c": {}}


def held_by(status, name: str) -> int:
    return next((server["groups"] for server in status["servers"] if server["name"] == name), 0)


def test_the_bank_sees_no_error_while_rows_move_and_servers_come_and_go(tmp_path):
    balancing = {"splitMiB": 1, "serverLostSeconds": 2}
    manifest = write_manifest(tmp_path / "universe.yaml", THREE, balancing=balancing)
    with LocalUniverse(tmp_path, "-f", manifest) as universe:
        # Its clients use the servers that stay up, so any error at all is the database's.
        bank, at = Bank(universe.endpoints[1:]), universe.endpoints[1]
        bank.create()

        def wait_until(condition, what: str) -> None:
            universe.wait_for(condition, what, "b-0")
            bank.wait_for_transfers(10)

        with bank.running(tellers=3, seconds=170) as ledger:
            bank.wait_for_transfers(10)
            command(at, "split", "bank", "Checking", 5)
            target = locate(at, "bank", "Checking", 5)["group"]
            assert target != locate(at, "bank", "Checking", 4)["group"]
            command(at, "move", "bank", "Savings", "--start", 3, "--end", 8, "--to", target)
            assert locate(at, "bank", "Savings", 7)["group"] == target

            notes = create_database(at, NOTES, name="notes")
            markers = write_markers(notes, range(150), 10_000)
            eventually(
                lambda: len({locate(at, "notes", "Notes", id)["group"] for id in (0, 149)}) == 2,
                "a split by size",
            )

            edit_manifest(universe, manifest, THREE | {"a": {"servers": 2}}, balancing=balancing)
            wait_until(lambda s: held_by(s, "a-1") >= 2, "the new server to take its share")
            assert command(at, "drain", "a-1") == "a-1 is drained\n"
            assert held_by(universe.status("b-0"), "a-1") == 0
            assert "live,drained" in command(at, "status")
            command(at, "drain", "a-1", "--undo")
            wait_until(lambda s: held_by(s, "a-1") >= 2, "it to take its share again")

            with universe.down("a-0"):
                wait_until(
                    lambda s: held_by(s, "a-0") == 0 and held_by(s, "a-1") == len(s["groups"]),
                    "the lost server's replicas to be rebuilt",
                )
            wait_until(lambda s: held_by(s, "a-0") >= 2, "the server to be used again")
        assert ledger.outages == [] and ledger.audits > 0
        bank.verify()
        assert read_markers(notes) == markers
        assert "exited with status" not in universe.output()


def test_only_a_drained_server_can_be_left_out(tmp_path):
    larger = {"a": {"servers": 2}, "b": {}}
    manifest = write_manifest(tmp_path / "universe.yaml", larger)
    with LocalUniverse(tmp_path, "-f", manifest) as universe:
        markers = write_markers(database := create_database(universe.endpoints[0], NOTES), range(9))
        universe.stop()
        write_manifest(manifest, {"a": {}})
        line = refusal("up", "--dir", universe.folder, "--port", universe.port, "-f", manifest)
        assert "would drop a-1, b-0, which may hold data" in line

        universe.start("-f", write_manifest(manifest, larger))
        edit_manifest(universe, manifest, {"a": {}})
        assert "draining a-1, b-0" in universe.output()
        universe.wait_for(
            lambda status: [s["drained"] for s in status["servers"]] == [False, True, True],
            "a server and a whole zone to be drained",
        )
        universe.stop()
        universe.start(
            "-f", write_manifest(manifest, {"a": {}}, balancing={"serverLostSeconds": 1})
        )
        universe.wait_for(lambda status: len(status["servers"]) == 1, "them to be forgotten")
        assert sorted(universe.processes()) == ["a-0", "timeslave"]
        markers += write_markers(database, range(9, 12))
        assert read_markers(database) == markers


def test_rows_leave_the_files_of_the_zones_that_they_leave(tmp_path):
    manifest = write_manifest(tmp_path / "universe.yaml", THREE)
    with LocalUniverse(tmp_path, "-f", manifest) as universe:
        at, everywhere = universe.endpoints[2], list(universe.servers)
        databases = [create_database(at, NOTES, name=name) for name in ("kept", "table", "whole")]
        below, pinned = (write_markers(databases[0], ids) for ids in (range(50), range(50, 100)))
        table, whole = (write_markers(database, range(50)) for database in databases[1:])

        def wait_for_holders(markers: list[bytes], holders: list[str]) -> None:
            def is_right(name: str) -> bool:
                share = share_on_disk(universe, name, markers)
                return share > 0.9 if name in holders else share == 0

            eventually(lambda: all(map(is_right, everywhere)), f"only {holders} to have the rows")

        for markers in (below, pinned, table, whole):
            wait_for_holders(markers, everywhere)

        def pin(*zones: str) -> None:
            placement = {"name": "home", "zones": list(zones), "leaderZone": zones[-1]}
            rows = {"placement": "home", "database": "kept", "table": "Notes", "start": [50]}
            edit_manifest(universe, manifest, THREE, placements=[placement], assignments=[rows])

        databases[2].drop()
        retention = "ALTER DATABASE table SET OPTIONS (version_retention_period = '1s')"
        databases[1].update_ddl([retention, "DROP TABLE Notes"]).result(60)
        pin("a", "b")
        wait_for_holders(pinned, ["a-0", "b-0"])
        eventually(lambda: locate(at, "kept", "Notes", 50)["leader"] == "b-0", "the leader to move")
        pin("c")
        wait_for_holders(pinned, ["c-0"])
        wait_for_holders(below, everywhere)
        wait_for_holders(table + whole, [])

        manifest.write_text("kind: [")
        eventually(lambda: "keeping the last good manifest" in universe.output(), "a complaint")
        assert wait_until_settled(universe)["placement"]["problems"] == []
        pin("a", "mars")
        eventually(
            lambda: "problem: placement home names zone mars" in command(at, "status"), "a problem"
        )
        found = locate(at, "kept", "Notes", 50)
        assert (found["placement"], [r["zone"] for r in found["replicas"]]) == ("home", ["c"])
        assert read_markers(databases[0]) == below + pinned
