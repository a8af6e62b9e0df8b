"""A pytest plugin for the client's system tests: it marks those that are known to fail."""

import tomllib
from pathlib import Path

import pytest
from google.cloud.spanner_v1 import _helpers

_helpers._cloud_region = "global"  # Otherwise the client asks a cloud metadata host.


def pytest_collection_modifyitems(items: list[pytest.Item]) -> None:
    listed = tomllib.loads(Path(__file__).with_name("expected_failures.toml").read_text())
    reasons = {test: each["reason"] for each in listed["failure"] for test in each["tests"]}
    for item in items:
        if reason := reasons.get(item.nodeid.removeprefix("tests/system/")):
            item.add_marker(pytest.mark.xfail(reason=reason, strict=True))
