"""Tests that need programs from Debian's packages: `make interop`."""

import os
import shutil
from collections.abc import Callable
from pathlib import Path

import pytest

_UNPACKED = Path(__file__).parents[2] / "build/debian/usr"


@pytest.fixture(scope="session")
def program() -> Callable[[str], str]:
    def find(name: str) -> str:
        folders = [f"{_UNPACKED}/bin", f"{_UNPACKED}/sbin", *os.get_exec_path(), "/usr/sbin"]
        found = shutil.which(name, path=os.pathsep.join(folders))
        return found or pytest.fail(f"{name} is missing; on Debian, run tests/debian/fetch")

    return find
