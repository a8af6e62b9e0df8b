"""The manual's samples, run as they are written: `make samples`."""

import pytest

pytest.register_assert_rewrite("tests.support.terminal")

from tests.support.isolated import is_isolated  # noqa: E402
from tests.support.terminal import Terminal  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def _isolated():
    assert is_isolated(), "use `make samples`, under which port 9010 is free and nothing leaves"


@pytest.fixture
def terminal(tmp_path):
    return Terminal(tmp_path)
