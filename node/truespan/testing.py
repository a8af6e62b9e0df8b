"""pytest fixtures for applications. pytest loads this module wherever Truespan is installed."""

import contextlib
import secrets
import subprocess
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pytest

_HOST = "127.0.0.1"
_STOP_S = 30


class Database(NamedTuple):
    endpoint: str
    database_id: str
    project: str = "default"
    instance_id: str = "default"

    @property
    def name(self) -> str:
        return f"projects/{self.project}/instances/{self.instance_id}/databases/{self.database_id}"


@pytest.fixture(scope="session")
def truespan_endpoint(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    """HOST:PORT of a one-zone universe, which lasts for the session."""
    from truespan.server.addresses import reserve_port

    folder = tmp_path_factory.mktemp("truespan")
    with reserve_port(_HOST) as reservation:
        port = reservation.getsockname()[1]
        flags = "--zones=1", f"--dir={folder}", f"--port={port}"
        command = [sys.executable, "-P", "-m", "truespan", "up", *flags]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as up:
            try:
                _wait_until_ready(up)
                yield f"{_HOST}:{port}"
            finally:
                up.terminate()
                up.communicate(timeout=_STOP_S)


@pytest.fixture
def truespan_ddl() -> Sequence[str]:
    """The schema of each `truespan_database`. Override it."""
    return ()


@pytest.fixture
def truespan_database(
    truespan_endpoint: str, truespan_ddl: Sequence[str], monkeypatch: pytest.MonkeyPatch
) -> Iterator[Database]:
    """A new database, dropped after the test. SPANNER_EMULATOR_HOST points at its universe."""
    from truespan.api.messages import database_pb
    from truespan.client.connection import DATABASES, Connection
    from truespan.client.database import Client
    from truespan.errors import NotFound

    database = Database(truespan_endpoint, f"test_{secrets.token_hex(8)}")
    monkeypatch.setenv("SPANNER_EMULATOR_HOST", truespan_endpoint)
    with Connection([truespan_endpoint]) as connection:
        creation = f"CREATE DATABASE {database.database_id}"
        Client(connection, database.name).create_database(creation, truespan_ddl)
        yield database
        with contextlib.suppress(NotFound):
            drop = database_pb.DropDatabaseRequest(database=database.name)
            connection.call(DATABASES + "DropDatabase", drop)


def _wait_until_ready(up: "subprocess.Popen[bytes]") -> None:
    assert up.stdout is not None
    said = b""
    for line in up.stdout:
        if line.startswith(b"ready"):
            return
        said += line
    pytest.fail(f"`truespan up` did not start:\n{said.decode(errors='replace')}", pytrace=False)
