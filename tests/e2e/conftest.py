import contextlib
import uuid
from collections.abc import Iterator

import pytest

pytest.register_assert_rewrite("tests.e2e.cluster", "tests.e2e.teller")

from tests.e2e.cluster import OPERATOR, Namespace  # noqa: E402


@pytest.fixture(scope="session")
def operator() -> Namespace:
    """The operator's namespace, which admits only pods that pass the strictest Pod Security."""
    system = Namespace("truespan-system")
    labels = {"pod-security.kubernetes.io/enforce": "restricted"}
    metadata = {"name": system.name, "labels": labels}
    system.apply({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})
    # A cluster that was kept still runs the operator of an earlier image.
    system.helm("uninstall", OPERATOR, "--ignore-not-found", "--wait")
    system.helm("install", OPERATOR, "charts/truespan-operator", "--wait")
    return system


@contextlib.contextmanager
def _new_namespace() -> Iterator[Namespace]:
    namespace = Namespace(f"test-{uuid.uuid4().hex[:8]}")
    namespace.kubectl("create", "namespace", namespace.name)
    yield namespace
    namespace.kubectl("delete", "namespace", namespace.name, "--wait=false", "--ignore-not-found")


@pytest.fixture
def namespace(operator: Namespace) -> Iterator[Namespace]:
    with _new_namespace() as made:
        yield made


@pytest.fixture(scope="module")
def shared_namespace(operator: Namespace) -> Iterator[Namespace]:
    with _new_namespace() as made:
        yield made


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Function):
    report = yield
    if report.failed:
        for namespace in {value for value in item.funcargs.values() if type(value) is Namespace}:
            report.sections.append((f"namespace {namespace.name}", namespace.describe()))
    return report
