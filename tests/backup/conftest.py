import pytest

from tests.api.raw import Raw
from tests.backup.sample import create_sample
from truespan.backup.location import Folder
from truespan.client.connection import Connection


@pytest.fixture(scope="session")
def raw(universe):
    opened = Raw(universe.endpoints[0])
    yield opened
    opened.channel.close()


@pytest.fixture
def connection(universe):
    with Connection(universe.endpoints) as opened:
        yield opened


@pytest.fixture(scope="session")
def sample(raw):
    """No test changes it."""
    return create_sample(raw)


@pytest.fixture
def folder(tmp_path):
    return Folder(tmp_path / "backup")
