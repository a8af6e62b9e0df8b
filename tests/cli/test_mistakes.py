"""A user's mistake gets one line that names its cause, and changes nothing."""

import socket
from pathlib import Path

import pytest

from tests.support.universe import free_ports, refusal, run_truespan
from truespan.cli.local.folder import Folder
from truespan.cli.local.shape import Request


def contents(folder: Path) -> dict[Path, bytes]:
    return {f: f.read_bytes() for f in folder.rglob("*") if f.is_file() and f.name != "lock"}


def refusal_of_up(folder: Path, *flags: object) -> str:
    before = contents(folder)
    line = refusal("up", "--dir", folder, "--port", free_ports(), *flags)
    assert contents(folder) == before
    return line


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--zones", 0], "--zones"),
        (["--zoens", 1], "No such option"),
        (["--port", "http"], "--port"),
        (["--port", 65535], "no room for 3 servers"),
        (["-f", "absent.yaml"], "absent.yaml: No such file"),
        (["-f", "absent.yaml", "--zones", 2], "drop --zones"),
    ],
)
def test_bad_flags(tmp_path, flags, cause):
    assert cause in refusal_of_up(tmp_path, *flags)


def test_a_port_in_use(tmp_path):
    first = free_ports()
    with socket.create_server(("127.0.0.1", first + 2)):
        line = refusal_of_up(tmp_path, "--port", first)
    assert f"127.0.0.1:{first + 2} (--port): address already in use" in line


def test_a_folder_that_a_running_universe_holds(universe):
    line = refusal("up", "--dir", universe.folder, "--port", free_ports())
    assert f"in use by another universe (pid {universe.supervisor.pid})" in line
    assert universe.status()["ready"]


def test_a_folder_that_is_a_file(tmp_path):
    (tmp_path / "file").touch()
    assert "is not a folder" in refusal_of_up(tmp_path / "file")
    assert "Not a directory" in refusal_of_up(tmp_path / "file" / "inside")


def test_fewer_zones_than_the_folder_has(tmp_path):
    Folder(tmp_path).write_shape(Request().shape(None))
    assert "would drop zone-b-0, zone-c-0" in refusal_of_up(tmp_path, "--zones", 1)


@pytest.mark.parametrize(
    ("record", "cause"), [('{"version": 2}', "upgrade Truespan"), ('{"vers', "is damaged")]
)
def test_a_folder_that_this_release_cannot_read(tmp_path, record, cause):
    (tmp_path / "universe.json").write_text(record)
    assert cause in refusal_of_up(tmp_path)


def test_data_whose_shape_is_lost(tmp_path):
    (tmp_path / "servers" / "west-0").mkdir(parents=True)
    assert "universe.json is missing" in refusal_of_up(tmp_path)


def test_status_with_nothing_listening():
    assert "nothing is listening" in refusal("status", "--endpoint", f"127.0.0.1:{free_ports()}")


def test_status_of_the_http_port(universe):
    http = universe.servers["zone-a-0"]["http"]
    assert "client port?" in refusal("status", "--endpoint", http)


@pytest.mark.parametrize("endpoint", ["127.0.0.1", "9010", "http://127.0.0.1:9010"])
def test_status_of_a_malformed_endpoint(endpoint):
    assert "HOST:PORT" in refusal("status", "--endpoint", endpoint)


@pytest.mark.parametrize("command", [[], ["spanserver"]])
def test_help_imports_nothing_heavy(monkeypatch, command):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    result = run_truespan(*command, "--help")
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "spanserver" in result.stdout
    assert "typer" in imported
    assert not imported & {"asyncio", "google", "grpc", "msgspec", "pydantic", "rich", "rocksdict"}
