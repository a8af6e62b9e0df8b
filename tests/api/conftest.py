import pytest

from tests.api.raw import Raw


@pytest.fixture(scope="session")
def servers(universe):
    """Raw connections to each server of the shared universe."""
    connections = [Raw(endpoint) for endpoint in universe.endpoints]
    yield connections
    for connection in connections:
        connection.channel.close()


@pytest.fixture
def session(servers):
    """A multiplexed session of a new database, whose table `T` has the rows 1, 2 and 3."""
    return servers[0].sample_session()
