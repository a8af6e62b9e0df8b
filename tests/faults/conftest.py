import re
import uuid
from collections.abc import Iterator

import pytest

from tests.clients.bank import Bank
from tests.support.universe import LocalUniverse


@pytest.fixture(scope="module")
def _survivor(tmp_path_factory: pytest.TempPathFactory) -> Iterator[LocalUniverse]:
    with LocalUniverse(tmp_path_factory.mktemp("faults")) as universe:
        yield universe


@pytest.fixture
def victim(_survivor: LocalUniverse) -> Iterator[LocalUniverse]:
    """Three zones that a module's tests break in turn. Each must leave them able to recover."""
    yield _survivor
    try:
        _survivor.wait_until_whole()
        assert not re.search("exited with status [1-9]", _survivor.output()), "a process crashed"
    finally:
        print(_survivor.logs())


@pytest.fixture
def bank(victim: LocalUniverse) -> Bank:
    bank = Bank(victim.endpoints, f"bank-{uuid.uuid4().hex[:8]}")
    bank.create()
    return bank
