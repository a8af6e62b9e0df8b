"""The example universe, through one failure after another. Each test leaves it whole."""

import re
import time

import pytest

from tests.e2e.cluster import NEXT_IMAGE, OPERATOR, Namespace, eventually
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
    with teller.transferring("midway", seconds=12):
        time.sleep(5)
        leaders = [group["leader"] for group in database_status(demo)["groups"]]
        demo.kubectl("delete", "pod", max(leaders, key=leaders.count), "--grace-period=1")
    demo.expect_whole("demo")
    teller.verify("midway")


def test_losing_the_time_primarys_zone_leaves_it_ready(demo: Namespace, teller: Teller) -> None:
    primary = demo.get(DEMO)["status"]["timePrimary"]
    with demo.losing(primary):
        demo.expect(DEMO, "Degraded", True, saying=f"pod {primary} cannot be scheduled")
        demo.expect(DEMO, "Ready", True)
        teller.transfer("two_zones")
    demo.expect_whole("demo")
    teller.verify("two_zones")


def test_it_is_not_ready_without_a_quorum(demo: Namespace, teller: Teller) -> None:
    with demo.losing("demo-b-0", "demo-c-0"):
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

    def versions() -> list[str]:
        found = demo.get("truespan,all,configmaps,pdb,pvc")["items"]
        return [each["metadata"]["resourceVersion"] for each in found]

    def only_reads() -> bool:
        (reads, writes), before = requests(), versions()
        time.sleep(11)
        reads_after, writes_after = requests()
        return reads_after > reads and writes_after == writes and versions() == before

    eventually(only_reads, timeout_s=40)


def test_trap_12_it_recovers_from_losing_every_pod_at_once_with_no_operator(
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


def test_trap_14_upgrading_the_operator_restarts_no_database_pod(
    demo: Namespace, operator: Namespace
) -> None:
    pods = demo.uids("pods")
    with operator.upgraded(f"image.tag={NEXT_IMAGE.partition(':')[2]}"):
        eventually(lambda: len(operator.uids("pods", f"app.kubernetes.io/name={OPERATOR}")) == 1)
        # An edit, so that the conditions are the new operator's.
        demo.patch_spec(DEMO, balancing={"mergeAfterSeconds": 601})
        demo.expect_settled("demo")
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


def test_trap_15_its_namespace_can_be_deleted_after_the_operator_is_gone(
    demo: Namespace, operator: Namespace
) -> None:
    operator.helm("uninstall", OPERATOR, "--wait")
    try:
        assert len(demo.get("truespan")["items"]) == 4
        demo.kubectl("delete", "namespace", demo.name, "--timeout=2m")
    finally:
        operator.helm("install", OPERATOR, "charts/truespan-operator", "--wait")
