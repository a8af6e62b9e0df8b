"""A pytest plugin for the client's system tests: their data, and which are known to fail."""

import sys
import tomllib
from pathlib import Path

import pytest
from google.cloud.spanner_v1 import _helpers

_helpers._cloud_region = "global"  # Otherwise the client asks a cloud metadata host.


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    listed = tomllib.loads(Path(__file__).with_name("expected_failures.toml").read_text())
    failures = {test: each for each in listed["failure"] for test in each["tests"]}
    for item in items:
        if failure := failures.get(item.nodeid.removeprefix("tests/system/")):
            item.add_marker(pytest.mark.xfail(reason=failure["reason"], strict=True))
            if "timeout_s" in failure:
                item.add_marker(pytest.mark.timeout(failure["timeout_s"], func_only=True))
        if item.path.name == "test_streaming_chunking.py":
            item.fixturenames.insert(0, "large_values")


@pytest.fixture(scope="session")
def large_values(spanner_client, pytestconfig: pytest.Config) -> None:
    """The tests of chunking skip themselves unless the suite's own script has made their rows."""
    sys.path.append(str(pytestconfig.rootpath / "tests/system/utils"))
    from populate_streaming import populate_streaming

    populate_streaming(spanner_client)
