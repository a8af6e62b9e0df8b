"""The example universe, through one failure after another. Each test leaves it whole."""

import contextlib
import re
import time
from collections.abc import Iterator

import pytest

from tests.e2e.cluster import OPERATOR, Namespace, eventually
from tests.e2e.teller import Teller

EXAMPLE = "--filename=examples/three-zones.yaml"
DEMO = "spanneruniverse/demo"
SPANSERVERS = "app.kubernetes.io/component=spanserver"


@pytest.fixture(scope="module")
def teller(shared_namespace: Namespace) -> Teller:
    shared_namespace.kubectl("apply", EXAMPLE)
    shared_namespace.kubectl("wait", "--for=condition=Ready", DEMO, "--timeout=5m")
    return Teller(shared_namespace, shared_namespace.get(DEMO)["status"]["endpoint"])


@pytest.fixture
def demo(shared_namespace: Namespace, teller: Teller) -> Namespace:
    shared_namespace.expect_whole("demo")
    return shared_namespace


def database_status(demo: Namespace) -> dict:
    return demo.status("demo-a-0")


@contextlib.contextmanager
def lost(demo: Namespace, *servers: str) -> Iterator[None]:
    """Keeps the servers down: each one's volume is on a node that takes no new pods."""
    nodes = [demo.get("pod", server)["spec"]["nodeName"] for server in servers]
    demo.kubectl("cordon", *nodes)
    try:
        demo.kubectl("delete", "pod", *servers, "--grace-period=1")
        yield
    finally:
        demo.kubectl("uncordon", *nodes)


def test_every_group_votes_in_three_zones_on_three_nodes(demo: Namespace) -> None:
    pods = demo.get("pods", f"--selector={SPANSERVERS}")["items"]
    assert len({pod["spec"]["nodeName"] for pod in pods}) == 3
    voters = {
        tuple(sorted(r["server"] for r in group["replicas"] if r["type"] == "read-write"))
        for group in database_status(demo)["groups"]
    }
    assert voters == {("demo-a-0", "demo-b-0", "demo-c-0")}
    row = demo.kubectl("get", DEMO, "--no-headers").split()
    assert row[:7] == ["demo", "3", "3", "3", "True", "False", "Applied"]


def test_deleting_a_leaders_pod_midway_loses_nothing(demo: Namespace, teller: Teller) -> None:
    with teller.transferring("midway", seconds=30):
        time.sleep(5)
        leaders = [group["leader"] for group in database_status(demo)["groups"]]
        demo.kubectl("delete", "pod", max(leaders, key=leaders.count), "--grace-period=1")
    demo.expect_whole("demo")
    teller.verify("midway")


def test_losing_the_time_primarys_zone_leaves_it_ready(demo: Namespace, teller: Teller) -> None:
    primary = demo.get(DEMO)["status"]["timePrimary"]
    with lost(demo, primary):
        demo.expect(DEMO, "Degraded", True, saying=f"pod {primary} cannot be scheduled")
        demo.expect(DEMO, "Ready", True)
        teller.transfer("two_zones")
    demo.expect_whole("demo")
    teller.verify("two_zones")


def test_it_is_not_ready_without_a_quorum(demo: Namespace, teller: Teller) -> None:
    with lost(demo, "demo-b-0", "demo-c-0"):
        demo.expect(DEMO, "Ready", False, "Unavailable")
    demo.expect(DEMO, "Ready", True)
    teller.transfer("quorum_back")
    assert "Ready is False" in demo.kubectl("events", f"--for={DEMO}", "--types=Warning")


def test_a_settled_universe_costs_no_writes(demo: Namespace, operator: Namespace) -> None:
    (pod,) = operator.uids("pods", "app.kubernetes.io/name=truespan-operator")

    def requests() -> tuple[float, float]:
        metrics = operator.fetch(pod, 8080, "/metrics")
        counts = dict(re.findall(r'api_requests_total\{method="(\w+)"\} (\S+)', metrics))
        return float(counts.pop("GET")), sum(map(float, counts.values()))

    def only_reads() -> bool:
        reads, writes = requests()
        time.sleep(11)
        reads_after, writes_after = requests()
        return reads_after > reads and writes_after == writes

    eventually(only_reads, timeout_s=40)


def test_it_recovers_from_losing_every_pod_with_no_operator(
    demo: Namespace, teller: Teller, operator: Namespace
) -> None:
    teller.transfer("every_pod")
    operator.helm("uninstall", OPERATOR, "--wait")
    try:
        demo.kubectl("delete", "pods", "--selector=truespan.dev/universe", "--grace-period=1")
        eventually(lambda: database_status(demo)["ready"])
        teller.verify("every_pod")
        pods = demo.uids("pods")
    finally:
        operator.helm("install", OPERATOR, "charts/truespan-operator", "--wait")
    demo.expect_whole("demo")
    assert demo.uids("pods") == pods


def test_deleting_a_zone_stops_none_of_its_servers(demo: Namespace) -> None:
    pods = demo.uids("pods")
    demo.kubectl("delete", "zone/demo-c")
    demo.expect(DEMO, "Reconciled", False, "ZoneRemovalHeld", saying="demo-c")
    demo.kubectl("apply", EXAMPLE)
    demo.expect(DEMO, "Reconciled", True)
    assert demo.uids("pods") == pods


def test_deleting_the_universe_keeps_its_data(demo: Namespace, teller: Teller) -> None:
    teller.transfer("kept")
    claims = demo.uids("pvc")
    demo.kubectl("delete", EXAMPLE)
    eventually(lambda: not demo.uids("pods,statefulsets,daemonsets,services,configmaps"))
    assert demo.uids("pvc") == claims
    demo.kubectl("apply", EXAMPLE)
    demo.expect(DEMO, "Ready", True)
    teller.verify("kept")
