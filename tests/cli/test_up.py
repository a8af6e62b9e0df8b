import json
import signal
from pathlib import Path

import psutil

from tests.clients.bank import Bank
from tests.support.universe import (
    TIMESLAVE,
    LocalUniverse,
    eventually,
    is_gone,
    refusal,
    run_truespan,
)

EXAMPLE = Path(__file__).parents[2] / "examples" / "three-zones.yaml"


def test_servers_have_consecutive_ports_and_listen_only_on_loopback(universe):
    assert universe.endpoints == [f"127.0.0.1:{universe.port + n}" for n in range(3)]
    assert f"SPANNER_EMULATOR_HOST={universe.endpoints[0]}" in universe.output()
    hosts = {
        connection.laddr.ip.removeprefix("::ffff:")
        for process in universe.processes().values()
        for connection in process.net_connections()
        if connection.status == psutil.CONN_LISTEN
    }
    assert hosts == {"127.0.0.1"}


def test_status_as_json_describes_the_running_processes(universe):
    status = json.loads(
        run_truespan("status", "--endpoint", universe.endpoints[1], "--json").stdout
    )
    processes = universe.processes()
    assert {(s["name"], s["zone"], s["pid"], s["live"]) for s in status["servers"]} == {
        (f"{zone}-0", zone, processes[f"{zone}-0"].pid, True)
        for zone in ("zone-a", "zone-b", "zone-c")
    }
    assert status["time"]["primary"] in universe.servers
    assert status["time"]["epoch"] >= 1
    root = min(status["groups"], key=lambda group: group["id"])
    assert root["leader"] in universe.servers
    assert sorted((r["server"], r["type"]) for r in root["replicas"]) == [
        (name, "read-write") for name in universe.servers
    ]


def test_status_for_people_has_a_row_for_each_server(universe):
    lines = run_truespan("status", "--endpoint", universe.endpoints[0]).stdout.splitlines()
    assert lines[0].startswith("ready")
    for name, server in universe.servers.items():
        assert [name, server["zone"], "live", server["endpoint"]] in [x.split()[:4] for x in lines]


def test_one_zone_stops_cleanly_on_each_signal_and_comes_back_with_its_data(tmp_path):
    with LocalUniverse(tmp_path, "--zones", 1) as universe:
        bank = Bank(universe.endpoints)
        bank.create()
        for how in (signal.SIGINT, signal.SIGTERM):
            with bank.running(tellers=1):
                bank.wait_for_transfers(3)
            children = universe.processes()
            assert sorted(children) == [TIMESLAVE, "zone-a-0"]
            assert universe.stop(how) == 0
            assert all(map(is_gone, children.values()))
            for log in universe.folder.glob("logs/*.log"):
                assert log.read_text().endswith(": stopped\n")
            universe.start()
            bank.verify()


def test_a_manifest_runs_and_no_child_outlives_a_killed_supervisor(tmp_path):
    with LocalUniverse(tmp_path, "-f", EXAMPLE) as universe:
        assert list(universe.servers) == ["demo-a-0", "demo-b-0", "demo-c-0"]
        children = universe.processes().values()
        with universe.frozen("demo-b-0"):
            universe.stop(signal.SIGKILL)
            eventually(lambda: all(map(is_gone, children)), "the children to end")


def test_a_process_that_dies_is_restarted(tmp_path):
    with LocalUniverse(tmp_path, "--zones", 1) as universe:
        universe.kill(TIMESLAVE, "zone-a-0")
        status = universe.wait_for(lambda status: status["ready"], "the server to come back")
        assert status["servers"][0]["pid"] != universe.servers["zone-a-0"]["pid"]
        for name in (TIMESLAVE, "zone-a-0"):
            assert f"{name} was killed by signal 9; restarting it" in universe.output()


def test_a_server_that_cannot_start_is_reported_and_not_restarted_for_ever(tmp_path):
    with LocalUniverse(tmp_path, "--zones", 1) as universe:
        pass
    (universe.data_folder("zone-a-0") / "rocksdb" / "CURRENT").write_text("damaged")
    line = refusal("up", "--dir", universe.folder, "--port", universe.port)
    assert "zone-a-0 could not start: cannot open" in line
