"""The primary time server and the timeslaves, on a cluster."""

import contextlib
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import pytest

from tests.e2e.cluster import OPERATOR, CommandFailed, Namespace, eventually, run, universe, zone
from tests.e2e.teller import Teller

CLOCK = "spanneruniverse/clock"
SERVERS = ("clock-a-0", "clock-b-0", "clock-c-0")
WATCHER = Path(__file__).with_name("watch_time.py").read_text()


@pytest.fixture(scope="module")
def teller(shared_namespace: Namespace) -> Teller:
    zones = [zone(server.removesuffix("-0"), universe="clock") for server in SERVERS]
    shared_namespace.apply(universe("clock"), *zones)
    shared_namespace.expect_whole("clock")
    return Teller(shared_namespace, shared_namespace.get(CLOCK)["status"]["endpoint"])


@pytest.fixture
def clock(shared_namespace: Namespace, teller: Teller) -> Namespace:
    shared_namespace.expect_whole("clock")
    return shared_namespace


def whole_time(clock: Namespace) -> dict:
    """The database's own account of its time, once every server is back."""
    seen = {}

    def is_whole() -> bool:
        status = clock.status(SERVERS[0])
        seen.update(status["time"])
        return status["ready"] and all(s["live"] for s in status["servers"]) and seen["primary"]

    eventually(is_whole)
    return seen


def send_signal(clock: Namespace, server: str, signal: str) -> None:
    """From its node, since a container's first process ignores these from inside."""
    pod = clock.get("pod", server)
    container = pod["status"]["containerStatuses"][0]["containerID"].rpartition("/")[2]
    kill = ("ctr", "--namespace=k8s.io", "tasks", "kill", f"--signal={signal}", container)
    run("docker", "exec", pod["spec"]["nodeName"], *kill)


def lose_primary(clock: Namespace, signal: str) -> None:
    primary = whole_time(clock)["primary"]
    others = [clock.get("pod", name)["status"]["podIP"] for name in SERVERS if name != primary]
    command = clock.command("exec", "teller", "--", "python", "-c", WATCHER, *others)
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as watcher:
        assert watcher.stdout.readline() == "watching\n"
        lost_s = time.time()
        send_signal(clock, primary, signal)
        elected_s, _ = watcher.communicate(timeout=120)
    if signal == "SIGSTOP":
        send_signal(clock, primary, "SIGCONT")
    assert watcher.returncode == 0
    winner = whole_time(clock)["primary"]
    assert winner != primary or signal == "SIGKILL"
    print(f"{signal} of {primary}: {winner} was elected within {float(elected_s) - lost_s:.2f} s")


@contextlib.contextmanager
def scaled_to_zero(operator: Namespace) -> Iterator[None]:
    operator.kubectl("scale", f"deployment/{OPERATOR}", "--replicas=0")
    try:
        eventually(lambda: not operator.uids("pods", f"app.kubernetes.io/name={OPERATOR}"))
        yield
    finally:
        operator.kubectl("scale", f"deployment/{OPERATOR}", "--replicas=1")


@pytest.mark.parametrize("has_operator", [True, False])
def test_a_primary_that_dies_or_hangs_is_succeeded_with_no_gap_in_time(
    clock: Namespace, teller: Teller, operator: Namespace, has_operator: bool
) -> None:
    if has_operator:
        eventually(lambda: clock.get(CLOCK)["status"].get("timeSuccessor"))
    with contextlib.nullcontext() if has_operator else scaled_to_zero(operator):
        for signal in ("SIGKILL", "SIGSTOP"):
            clock.kubectl("wait", "--for=condition=Ready", "--timeout=2m", "pods", *SERVERS)
            whole_time(clock)
            with teller.transferring(f"{signal}-{has_operator}".lower()):
                lose_primary(clock, signal)

    def is_recorded() -> bool:
        actual, status = whole_time(clock), clock.get(CLOCK)["status"]
        event = f"{actual['primary']} is the time primary, in epoch {actual['epoch']}"
        assert event in clock.kubectl("events", f"--for={CLOCK}")
        assert status.get("timePrimary") == actual["primary"]
        return actual["successor"] and status.get("timeSuccessor") == actual["successor"]

    eventually(is_recorded)


def test_the_primary_moves_to_the_preferred_zone_with_no_restart(clock: Namespace) -> None:
    pods, primary = clock.uids("pods"), whole_time(clock)["primary"]
    wanted = next(server for server in SERVERS if server != primary)
    clock.patch_spec(CLOCK, time={"preferredZone": wanted.removesuffix("-0")})
    eventually(lambda: clock.get(CLOCK)["status"].get("timePrimary") == wanted)
    assert "is the preferred zone" in clock.kubectl("events", f"--for={CLOCK}")
    clock.expect(CLOCK, "Reconciled", True)
    assert clock.uids("pods") == pods
    with pytest.raises(CommandFailed, match="cannot change its source of time"):
        masters = {"source": "Masters", "masters": ["127.0.0.1"], "preferredZone": None}
        clock.patch_spec(CLOCK, time=masters)


def test_every_timeslave_can_be_replaced_under_load(clock: Namespace, teller: Teller) -> None:
    timeslaves = "app.kubernetes.io/component=timeslave"
    with teller.transferring("timeslaves"):
        clock.kubectl("delete", "pods", f"--selector={timeslaves}", "--wait=false")
        for server in SERVERS * 6:
            assert "\ntrue_time_is_available 1.0" in clock.fetch(server, 15080, "/metrics")
            time.sleep(0.2)


def test_a_restricted_namespace_is_told_of_the_sidecar_which_works(namespace: Namespace) -> None:
    restricted = "pod-security.kubernetes.io/enforce=restricted"
    namespace.kubectl("label", "namespace", namespace.name, restricted)
    namespace.apply(universe("strict"), zone("strict-a", universe="strict"))
    saying = "spec.time.timeslave to Sidecar: violates PodSecurity"
    namespace.expect("universe/strict", "Reconciled", False, "TimeslaveRefused", saying)
    namespace.patch_spec("universe/strict", time={"timeslave": "Sidecar"})
    namespace.expect_whole("strict")
    assert not namespace.uids("daemonsets")
    assert "\ntrue_time_is_available 1.0" in namespace.fetch("strict-a-0", 15081, "/metrics")
