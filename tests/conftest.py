from collections.abc import Iterator

import pytest

from tests.simulation.universe import SimulatedUniverse
from tests.support.universe import LocalUniverse
from tests.transaction.scene import Scene


@pytest.fixture(scope="session")
def universe(tmp_path_factory: pytest.TempPathFactory) -> Iterator[LocalUniverse]:
    """Three zones of real processes, shared by every test. One that breaks things runs its own."""
    with LocalUniverse(tmp_path_factory.mktemp("shared")) as running:
        yield running


@pytest.fixture
def simulated() -> Iterator[SimulatedUniverse]:
    """Three zones of the real code on virtual time: `simulated.run(work)` runs `work(gateway)`."""
    with SimulatedUniverse() as running:
        running.loop.run(running.until_calm())
        yield running


@pytest.fixture
def scene() -> Iterator[Scene]:
    with Scene.on() as running:
        yield running
