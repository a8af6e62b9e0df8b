"""The rarer jobs, on one small universe. Only `make e2e-full` runs them."""

import json

import pytest

from tests.e2e.cluster import CommandFailed, Namespace, Object, eventually, run, universe, zone
from tests.e2e.teller import Teller

pytestmark = pytest.mark.full

KEPT = "universe/kept"
TOPOLOGY = "topology.kubernetes.io/zone"
NODE = "truespan-e2e-worker"
DISK = "/mnt/small"


@pytest.fixture(scope="module")
def teller(shared_namespace: Namespace) -> Teller:
    """Its one server has a disk of 400 MiB, of a class that allows growth."""
    on_node("sh", "-c", f"mkdir -p {DISK} && mount -t tmpfs -o size=400m,mode=777 small {DISK}")
    name = shared_namespace.name
    here = {"matchExpressions": [{"key": TOPOLOGY, "operator": "In", "values": ["zone-a"]}]}
    shared_namespace.apply(
        {
            "apiVersion": "storage.k8s.io/v1",
            "kind": "StorageClass",
            "metadata": {"name": name},
            "provisioner": "kubernetes.io/no-provisioner",
            "allowVolumeExpansion": True,
        },
        {
            "apiVersion": "v1",
            "kind": "PersistentVolume",
            "metadata": {"name": name},
            "spec": {
                "storageClassName": name,
                "capacity": {"storage": "400Mi"},
                "accessModes": ["ReadWriteOnce"],
                "local": {"path": DISK},
                "nodeAffinity": {"required": {"nodeSelectorTerms": [here]}},
            },
        },
        universe("kept"),
        zone("a", universe="kept", storage={"size": "400Mi", "storageClassName": name}),
    )
    shared_namespace.expect_whole("kept")
    teller = Teller(shared_namespace, "kept:15000")
    teller.transfer("first")
    return teller


@pytest.fixture
def kept(shared_namespace: Namespace, teller: Teller) -> Namespace:
    shared_namespace.expect_whole("kept")
    return shared_namespace


def on_node(*command: str) -> None:
    run("docker", "exec", NODE, *command)


def test_drift_is_put_back_unless_it_is_paused(kept: Namespace) -> None:
    def ports() -> list[int]:
        return [port["port"] for port in kept.get("service/kept")["spec"]["ports"]]

    kept.patch_spec(KEPT, paused=True)
    kept.expect(KEPT, "Reconciled", False, "Paused")
    stray = [{"op": "add", "path": "/spec/ports/-", "value": {"name": "stray", "port": 80}}]
    kept.kubectl("patch", "service/kept", "--type=json", f"--patch={json.dumps(stray)}")
    kept.kubectl("delete", "configmap/kept-settings")
    kept.patch_spec(KEPT, volumeReclaimPolicy="Delete")
    kept.expect(KEPT, "Reconciled", False, "Paused")
    assert (ports(), "kept-settings" in kept.uids("configmaps")) == ([15000, 80], False)

    kept.patch_spec(KEPT, paused=False, volumeReclaimPolicy="Retain")
    kept.expect(KEPT, "Reconciled", True)
    assert (ports(), "kept-settings" in kept.uids("configmaps")) == ([15000], True)


def test_it_hibernates_and_wakes_with_its_data(kept: Namespace, teller: Teller) -> None:
    kept.patch_spec(KEPT, hibernated=True)
    kept.expect(KEPT, "Ready", False, "Hibernated")
    eventually(lambda: not kept.uids("pods"))
    kept.patch_spec(KEPT, hibernated=False)
    kept.expect_whole("kept")
    teller.verify("first")


def test_trap_13_a_full_disk_does_not_block_its_own_resize(kept: Namespace, teller: Teller) -> None:
    pod = kept.uids("pods")["a-0"]
    on_node("sh", "-c", f"cat /dev/zero >{DISK}/ballast; test -s {DISK}/ballast")
    kept.expect(KEPT, "Degraded", True, "DiskFull", saying="raise spec.storage.size of Zone a")
    kept.expect(KEPT, "Ready", False, "DiskFull")

    kept.patch_spec("zone/a", storage={"size": "1Gi"})
    kept.expect("zone/a", "Reconciled", False, "Resizing", saying="growing from 400Mi to 1Gi")
    assert kept.get("pvc/data-a-0")["spec"]["resources"]["requests"] == {"storage": "1Gi"}
    # kind has no driver that grows a volume, so this does its part.
    on_node("mount", "-o", "remount,size=1g", DISK)
    grown = json.dumps({"status": {"capacity": {"storage": "1Gi"}}})
    kept.kubectl("patch", "pvc/data-a-0", "--subresource=status", f"--patch={grown}")

    kept.expect_settled("kept")
    teller.transfer("roomy")
    assert kept.uids("pods")["a-0"] == pod
    (template,) = kept.get("statefulset/a")["spec"]["volumeClaimTemplates"]
    assert template["spec"]["resources"]["requests"] == {"storage": "1Gi"}


def test_the_last_zone_is_kept_until_another_has_taken_its_data(
    kept: Namespace, teller: Teller
) -> None:
    kept.kubectl("delete", "zone/a")
    kept.expect(KEPT, "Reconciled", False, "LastCopy", saying="Zone a is deleted")
    teller.verify("first")

    kept.apply(zone("b", universe="kept", storage={"storageClassName": "mistyped"}))
    kept.expect(KEPT, "Reconciled", False, "QuorumAtRisk", saying="b is down")
    kept.patch_spec("zone/b", storage={"storageClassName": None})
    eventually(lambda: list(kept.uids("statefulsets,pvc")) == ["b", "data-b-0"], timeout_s=180)
    kept.expect_settled("kept")
    teller.verify("first")
    teller.transfer("moved")


def test_trap_13_a_growth_that_is_refused_can_be_taken_back(kept: Namespace) -> None:
    kept.patch_spec("zone/b", storage={"size": "20Gi"})
    kept.expect("zone/b", "Reconciled", False, "Refused", saying="support resize")
    kept.patch_spec("zone/b", storage={"size": "10Gi"})
    kept.expect("zone/b", "Reconciled", True)


def test_pods_go_where_the_specs_say_and_carry_their_marks(namespace: Namespace) -> None:
    taint = f"{namespace.name}=only:NoSchedule"
    namespace.kubectl("taint", "node", NODE, taint)
    try:
        namespace.apply(
            universe("picky", podLabels={"team": "db"}, imagePullSecrets=[{"name": "pull"}]),
            zone(
                "picky-a",
                universe="picky",
                servers=2,
                spread="Required",
                nodeAffinity=[{"key": TOPOLOGY, "operator": "In", "values": ["zone-a"]}],
                tolerations=[{"key": namespace.name, "operator": "Exists"}],
                podAnnotations={"note": "kept"},
            ),
        )
        namespace.expect("zone/picky-a", "Ready", False, saying="anti-affinity")

        def on_the_node() -> list[Object]:
            selectors = ("--selector=team=db", f"--field-selector=spec.nodeName={NODE}")
            return namespace.get("pods", *selectors)["items"]

        eventually(lambda: len(on_the_node()) == 2)
        server, timeslave = on_the_node()
        assert server["metadata"]["annotations"]["note"] == "kept"
        assert timeslave["spec"]["imagePullSecrets"] == [{"name": "pull"}]
    finally:
        namespace.kubectl("taint", "node", NODE, f"{taint}-")


def test_a_policy_added_to_plain_text_closes_the_console(namespace: Namespace) -> None:
    namespace.apply(universe("open", security={"plainText": True}), zone("open-a", universe="open"))
    namespace.expect_settled("open")
    assert "<title>Truespan" in namespace.fetch("open-a-0", 15080, "/")
    namespace.patch_spec("universe/open", security={"networkPolicy": {}})
    namespace.expect_settled("open")
    assert namespace.status("open-a-0")["ready"]
    assert "truespan_build_info" in namespace.fetch("open-a-0", 15080, "/metrics")
    with pytest.raises(CommandFailed, match="NotFound"):
        namespace.fetch("open-a-0", 15080, "/")
