import pytest

from tests.truetime.world import World


@pytest.fixture
def world():
    """Three voters, and a fourth host that only reads."""
    with World(4, "abcd", "abc") as running:
        running.settle()
        running.run(1)
        yield running
