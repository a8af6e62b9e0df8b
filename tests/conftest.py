from collections.abc import Iterator

import pytest

from tests.support.universe import LocalUniverse


@pytest.fixture(scope="session")
def universe(tmp_path_factory: pytest.TempPathFactory) -> Iterator[LocalUniverse]:
    """Three zones of real processes, shared by every test. One that breaks things runs its own."""
    with LocalUniverse(tmp_path_factory.mktemp("shared")) as running:
        yield running
