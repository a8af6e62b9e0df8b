"""One universe through its routine jobs, in order, under transfers, with the operator killed."""

import time
from collections.abc import Callable

import pytest

from tests.e2e.cluster import (
    NEXT_IMAGE,
    OPERATOR,
    CommandFailed,
    Namespace,
    eventually,
    universe,
    zone,
)
from tests.e2e.teller import Teller

LIVE = "universe/live"
SERVERS = "app.kubernetes.io/component=spanserver"
TOPOLOGY = "topology.kubernetes.io/zone"


@pytest.fixture(scope="module")
def teller(shared_namespace: Namespace) -> Teller:
    zones = [zone(name, universe="live", nodeSelector={TOPOLOGY: f"zone-{name}"}) for name in "abc"]
    shared_namespace.apply(universe("live"), *zones)
    shared_namespace.expect_whole("live")
    return Teller(shared_namespace, "live:15000")


@pytest.fixture
def live(shared_namespace: Namespace, teller: Teller) -> Namespace:
    shared_namespace.expect_settled("live")
    return shared_namespace


@pytest.fixture
def kill_operator(operator: Namespace) -> Callable[[], object]:
    selector = f"--selector=app.kubernetes.io/name={OPERATOR}"
    return lambda: operator.kubectl("delete", "pods", selector, "--force", "--grace-period=0")


def groups_held(live: Namespace) -> dict[str, int]:
    return {server["name"]: server["groups"] for server in live.status("b-0")["servers"]}


def test_a_zone_goes_from_one_server_to_three_to_two(
    live: Namespace, teller: Teller, kill_operator: Callable[[], None]
) -> None:
    with teller.through_planned("scale"):
        live.kubectl("scale", "zone/a", "--replicas=3")
        live.expect("zone/a", "Ready", True)
        eventually(lambda: groups_held(live).get("a-2"))
        live.kubectl("scale", "zone/a", "--replicas=2")
        eventually(lambda: "a-2" in live.status("b-0")["policy"]["leaving"])
        kill_operator()

        def is_gone() -> bool:
            claim = live.get("pvc", "--field-selector=metadata.name=data-a-2")["items"]
            is_going = not claim or "deletionTimestamp" in claim[0]["metadata"]
            if is_going and groups_held(live).get("a-2"):
                pytest.fail("the volume went before the drain had finished")
            return not claim

        eventually(is_gone)
        live.expect_settled("live")
    assert sorted(live.uids("pods", SERVERS)) == ["a-0", "a-1", "b-0", "c-0"]
    assert groups_held(live)["a-1"] > 0


def test_traps_10_and_11_nothing_goes_before_its_drain_and_a_zone_can_grow_back(
    live: Namespace,
) -> None:
    kept = live.uids("pods,pvc")
    del kept["a-0"]
    # With a-0 down, the replicas of a-1 have nowhere to go.
    with live.losing("a-0"):
        live.kubectl("scale", "zone/a", "--replicas=1")
        live.patch_spec(LIVE, image=NEXT_IMAGE)
        eventually(lambda: "a-1" in live.status("b-0")["policy"]["leaving"])
        live.expect(LIVE, "Reconciled", False, "Draining", saying="a-1 is being drained")
        time.sleep(5)
        assert live.uids("pods,pvc").items() >= kept.items()
        live.patch_spec(LIVE, image=None)
        live.kubectl("scale", "zone/a", "--replicas=2")
        eventually(lambda: "a-1" not in live.status("b-0")["policy"]["leaving"])
    live.expect_settled("live")
    assert live.uids("pods,pvc").items() >= kept.items()


def test_a_bad_image_stops_at_the_first_pod_and_taking_it_back_recovers(live: Namespace) -> None:
    before = live.uids("pods")
    live.patch_spec(LIVE, image="truespan:absent", imagePullPolicy="Never")
    live.expect(LIVE, "Reconciled", False, "RollStopped", saying="cannot get the image")
    live.expect(LIVE, "Ready", True)
    live.patch_spec(LIVE, image=None, imagePullPolicy=None)
    live.expect_settled("live")
    assert len(before.items() - live.uids("pods").items()) == 1


def test_a_new_image_is_rolled_one_server_at_a_time(
    live: Namespace, teller: Teller, kill_operator: Callable[[], None]
) -> None:
    def rolled() -> float:
        pods = live.get("pods", "--selector=truespan.dev/universe")["items"]
        servers = [p for p in pods if "truespan.dev/zone" in p["metadata"]["labels"]]
        up = [p for p in servers if "deletionTimestamp" not in p["metadata"]]
        if sum(p["status"].get("containerStatuses", [{}])[0].get("ready", 0) for p in up) < 3:
            pytest.fail("two servers were down at once")
        return sum(p["spec"]["containers"][0]["image"] == NEXT_IMAGE for p in pods) / len(pods)

    with teller.through_planned("roll"):
        live.patch_spec(LIVE, image=NEXT_IMAGE)
        eventually(rolled)
        kill_operator()
        eventually(lambda: rolled() == 1, timeout_s=300)
        live.expect_settled("live")
    assert live.get(LIVE)["status"]["image"] == NEXT_IMAGE


def test_a_node_drains_and_a_second_is_refused_the_quorum(
    live: Namespace, teller: Teller, kill_operator: Callable[[], None]
) -> None:
    first, second = (live.get("pod", name)["spec"]["nodeName"] for name in ("a-0", "b-0"))
    only_ours = ("--pod-selector=truespan.dev/universe=live", "--ignore-daemonsets")
    with teller.through_planned("drain"):
        try:
            kill_operator()
            live.kubectl("drain", first, *only_ours, "--timeout=2m")
            with pytest.raises(CommandFailed, match="disruption budget"):
                live.kubectl("drain", second, *only_ours, "--timeout=3s")
            assert not live.get(
                "pods", f"--selector={SERVERS}", f"--field-selector=spec.nodeName={first}"
            )["items"]
        finally:
            live.kubectl("uncordon", first, second)
        live.expect_settled("live")


def test_a_wiped_volume_is_replaced_by_a_new_member(
    live: Namespace, teller: Teller, kill_operator: Callable[[], None]
) -> None:
    def identity() -> str:
        return next(s["id"] for s in live.status("b-0")["servers"] if s["name"] == "c-0")

    before, claim = identity(), live.uids("pvc")["data-c-0"]
    with teller.transferring("wipe"):
        live.kubectl("delete", "pvc/data-c-0", "--wait=false")
        live.expect(LIVE, "Degraded", True)
        kill_operator()
        eventually(lambda: identity() != before)
        live.expect_settled("live")
    assert live.uids("pvc")["data-c-0"] != claim
    # Now every quorum has the new member in it.
    with live.losing("b-0"):
        for change in ("wipe", *teller.pauses_s):
            teller.verify(change)


@pytest.mark.full
def test_no_planned_change_stalled_a_commit_for_over_a_second(teller: Teller) -> None:
    print(teller.pauses_s)
    assert teller.pauses_s.keys() == {"scale", "roll", "drain"}
    assert max(teller.pauses_s.values()) <= 1, teller.pauses_s
