"""Edits, and mistakes that must be possible to take back."""

from tests.e2e.cluster import IMAGE, Namespace, eventually, universe, zone

ZONE_A = {"topology.kubernetes.io/zone": "zone-a"}


def test_volumes_go_with_a_universe_whose_spec_says_so(namespace: Namespace) -> None:
    namespace.apply(
        universe("brief", volumeReclaimPolicy="Delete"),
        zone("brief-a", universe="brief", nodeSelector=ZONE_A),
    )

    def is_owned() -> bool:
        return "ownerReferences" in namespace.get("pvc/data-brief-a-0")["metadata"]

    eventually(is_owned)
    namespace.patch_spec("universe/brief", volumeReclaimPolicy="Retain")
    eventually(lambda: not is_owned())
    namespace.patch_spec("universe/brief", volumeReclaimPolicy="Delete")
    eventually(is_owned)
    namespace.kubectl("delete", "universe/brief")
    eventually(lambda: not namespace.uids("pvc"))


def test_a_mistyped_image_can_be_corrected(namespace: Namespace) -> None:
    values = "zones[0].name=a,universe.image=truespan:absent,universe.imagePullPolicy=Never"
    namespace.helm("install", "typo", "charts/truespan-universe", f"--set={values}")
    namespace.expect("universe/typo", "Ready", False, saying="cannot get the image")
    namespace.patch_spec("universe/typo", image=IMAGE)
    namespace.expect("universe/typo", "Ready", True)


def test_helm_test_verifies_a_universe(namespace: Namespace) -> None:
    namespace.helm("install", "tried", "charts/truespan-universe", "--set=verify.seconds=10")
    namespace.expect("universe/tried", "Ready", True)
    assert "PASSED: strictly serializable" in namespace.helm("test", "tried", "--logs")


def test_trap_13_a_zone_that_never_got_a_volume_can_be_taken_back(namespace: Namespace) -> None:
    wrong = zone("lost-a", universe="lost", servers=3, nodeSelector={"no-such": "node"})
    namespace.apply(universe("lost"), wrong)
    namespace.expect("universe/lost", "Ready", False, saying="cannot be scheduled")
    namespace.kubectl("scale", "zone/lost-a", "--replicas=1")
    eventually(lambda: list(namespace.uids("pvc")) == ["data-lost-a-0"])
    namespace.kubectl("delete", "zone/lost-a")
    eventually(lambda: not namespace.uids("statefulsets,pvc"))


def test_what_kubernetes_refuses_is_reported(namespace: Namespace) -> None:
    resources = {"requests": {"cpu": 2}, "limits": {"cpu": 1}}
    namespace.apply(
        universe("odd"), zone("odd-a", universe="odd", resources=resources, nodeSelector=ZONE_A)
    )
    namespace.expect("zone/odd-a", "Reconciled", False, "Refused", saying="less than or equal to")


def test_an_applications_service_is_not_taken_over(namespace: Namespace) -> None:
    namespace.kubectl("create", "service", "clusterip", "shop", "--tcp=80")
    before = namespace.get("service/shop")
    namespace.apply(universe("shop"), zone("shop-a", universe="shop"))
    namespace.expect("universe/shop", "Ready", False, saying="the existing Service shop")
    assert namespace.get("service/shop") == before
    assert not namespace.uids("statefulsets")
