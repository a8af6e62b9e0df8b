"""pytest fixtures for applications. pytest loads this module wherever Truespan is installed."""

import contextlib
import secrets
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pytest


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
    from truespan.client.throwaway import throwaway_universe

    with throwaway_universe(tmp_path_factory.mktemp("truespan"), zones=1) as universe:
        yield universe.endpoints[0]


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
    from truespan.security.channel import Access

    database = Database(truespan_endpoint, f"test_{secrets.token_hex(8)}")
    monkeypatch.setenv("SPANNER_EMULATOR_HOST", truespan_endpoint)
    with Access().in_use():  # Any certificates in the environment are another universe's.
        connection = Connection([truespan_endpoint])
    with connection:
        creation = f"CREATE DATABASE {database.database_id}"
        Client(connection, database.name).create_database(creation, truespan_ddl)
        yield database
        with contextlib.suppress(NotFound):
            drop = database_pb.DropDatabaseRequest(database=database.name)
            connection.call(DATABASES + "DropDatabase", drop)
