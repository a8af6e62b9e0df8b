import pytest

from tests.transaction.scene import Scene


@pytest.fixture
def scene(simulated):
    return Scene(simulated)
