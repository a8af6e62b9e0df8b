from collections.abc import Iterator
from pathlib import Path

import pytest

from tests.support.isolated import is_isolated
from tests.support.universe import LocalUniverse


@pytest.fixture(scope="session")
def endpoint(tmp_path_factory: pytest.TempPathFactory) -> Iterator[str]:
    """One zone, as an application's own tests would run, with `music.sql` as database `music`."""
    assert is_isolated(), "use `make drivers`, which gives the clients no network but loopback"
    flags = ("--zones", 1, "--database", "music", "--ddl", Path(__file__).with_name("music.sql"))
    with LocalUniverse(tmp_path_factory.mktemp("drivers"), *flags) as universe:
        yield universe.endpoints[0]
