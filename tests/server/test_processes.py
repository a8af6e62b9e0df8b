"""The spanserver and the timeslave, each started by hand as the operator starts them."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.support.universe import (
    TIMESLAVE,
    TRUESPAN,
    eventually,
    free_ports,
    http_get,
    refusal,
    run_truespan,
)
from truespan.client.universe import UniverseClient
from truespan.spec.settings import Seed, Settings, write_settings

PORT_FLAGS = ("--port", "--peer-port", "--time-port", "--http-port")


class Host:
    def __init__(self, folder: Path) -> None:
        first = free_ports()
        self.folder = folder
        self.ports = {flag: first + offset for offset, flag in enumerate(PORT_FLAGS)}
        self.http, self.timeslave_http = f"127.0.0.1:{first + 3}", f"127.0.0.1:{first + 4}"
        self.seed = Seed(f"127.0.0.1:{first + 1}", f"127.0.0.1:{first + 2}")
        self.absent_seed = Seed(f"127.0.0.1:{first + 5}", f"127.0.0.1:{first + 6}")
        self.set_seed(self.seed)
        shared = [f"--settings={folder}/settings.json", f"--time-segment={folder}/segment"]
        self.timeslave = ["timeslave", *shared, f"--http-port={first + 4}"]
        self.spanserver = ["spanserver", *shared, "--name=a-0", "--zone=a"]
        self.spanserver += [f"--data-dir={folder}/data"]
        self.spanserver += [f"{flag}={port}" for flag, port in self.ports.items()]

    def set_seed(self, seed: Seed) -> None:
        write_settings(self.folder / "settings.json", Settings(universe="test", seeds=[seed]))


@pytest.fixture
def host(tmp_path: Path) -> Host:
    return Host(tmp_path)


@contextlib.contextmanager
def running(arguments: list[str], http: str) -> Iterator[None]:
    """From when it is live. It must then stop cleanly on SIGTERM."""

    def is_live() -> bool:
        assert process.poll() is None
        with contextlib.suppress(ConnectionError):
            return http_get(http, "/healthz") == (200, "ok\n")
        return False

    with subprocess.Popen([*TRUESPAN, *arguments]) as process:
        try:
            eventually(is_live, "liveness")
            yield
            process.terminate()
            assert process.wait(30) == 0
        finally:
            process.kill()


def scrape(http: str) -> dict[str, float]:
    families = text_string_to_metric_families(http_get(http, "/metrics")[1])
    return {sample.name: sample.value for family in families for sample in family.samples}


def test_both_are_live_at_once_and_ready_only_when_new_settings_let_them_serve(host):
    host.set_seed(host.absent_seed)
    both = (host.http, host.timeslave_http)
    with running(host.spanserver, host.http), running(host.timeslave, host.timeslave_http):
        code, reason = http_get(host.http, "/readyz")
        assert code == 503
        assert f"waiting for {host.absent_seed.peer}" in reason
        assert http_get(host.timeslave_http, "/readyz")[0] == 503
        assert json.loads(http_get(host.http, "/status")[1])["ready"] is False
        assert [scrape(http)["true_time_is_available"] for http in both] == [0, 0]

        host.set_seed(host.seed)
        eventually(lambda: all(http_get(http, "/readyz")[0] == 200 for http in both), "readiness")
        assert [scrape(http)["true_time_is_available"] for http in both] == [1, 1]


def test_the_console_can_be_kept_to_the_client_port(host):
    with running([*host.spanserver, "--no-console"], host.http):
        paths = ("/", "/console.json", "/status", "/metrics")
        assert [http_get(host.http, path)[0] for path in paths] == [404, 404, 404, 200]
        overview = UniverseClient(f"127.0.0.1:{host.ports['--port']}").overview()
        assert overview["universe"] == "test"


def test_a_data_folder_serves_one_server_at_a_time_and_only_under_its_own_name(host):
    with running(host.spanserver, host.http):
        assert "another server is using it" in refusal(*host.spanserver)
    assert "belongs to 'a-0', not 'b-0'" in refusal(*host.spanserver, "--name=b-0")


@pytest.mark.parametrize("flag", PORT_FLAGS)
def test_a_port_in_use_is_named_with_its_flag(host, flag):
    port = host.ports[flag]
    with socket.create_server(("127.0.0.1", port)):
        assert f"127.0.0.1:{port} ({flag}): address already in use" in refusal(*host.spanserver)


def test_a_spanserver_does_not_load_the_client_library(host, monkeypatch):
    monkeypatch.setenv("PYTHONPROFILEIMPORTTIME", "1")
    (host.folder / "settings.json").unlink()
    imports = run_truespan(*host.spanserver).stderr
    assert "google.cloud.spanner_v1.types" in imports
    assert "google.auth" not in imports


def test_a_wildcard_is_never_advertised(host):
    assert "give --advertise-host" in refusal(*host.spanserver, "--advertise-host=0.0.0.0")


def test_a_missing_settings_file_is_named(host):
    (host.folder / "settings.json").unlink()
    assert "cannot read the settings file" in refusal(*host.timeslave)


def test_a_failed_background_task_stops_the_process_and_says_why(host):
    program = """
        import contextlib, pathlib, sys
        from truespan.runtime.tasks import Tasks
        from truespan.server.process import run_process

        async def sync():
            raise OSError("No space left on device")

        @contextlib.asynccontextmanager
        async def service(process):
            Tasks().spawn(sync())
            yield

        run_process(service, pathlib.Path(sys.argv[1]))
    """
    command = [sys.executable, "-c", textwrap.dedent(program), host.folder / "settings.json"]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert result.returncode == os.EX_SOFTWARE
    assert result.stderr.endswith(
        "stopping because a background task failed: OSError: No space left on device\n"
    )


def test_the_manual_lists_every_metric_of_a_running_universe(universe):
    manual = "".join(page.read_text() for page in Path(__file__).parents[2].glob("docs/*.md"))
    connections = universe.processes()[TIMESLAVE].net_connections()
    [port] = [c.laddr.port for c in connections if c.status == "LISTEN"]
    for http in (universe.servers["zone-a-0"]["http"], f"127.0.0.1:{port}"):
        lines = http_get(http, "/metrics")[1].splitlines()
        names = [line.split()[2] for line in lines if line.startswith("# TYPE")]
        assert "process_resident_memory_bytes" in names
        assert [n for n in names if f"`{n}`" not in manual and not n.startswith("process_")] == []
