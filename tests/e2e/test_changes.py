"""Edits, and mistakes that must be possible to take back."""

from tests.e2e.cluster import IMAGE, Namespace, eventually, universe, zone
from tests.e2e.teller import Teller

ZONE_A = {"topology.kubernetes.io/zone": "zone-a"}


def test_a_universe_grows_but_gives_up_no_server(namespace: Namespace) -> None:
    namespace.helm("install", "shop", "charts/truespan-universe", "--set=zones[0].name=a")
    namespace.expect("universe/shop", "Ready", True)
    teller = Teller(namespace, "shop:15000")
    teller.transfer("grown")

    namespace.apply(zone("shop-b", universe="shop"))
    namespace.kubectl("scale", "zone/shop-a", "--replicas=2")
    eventually(lambda: namespace.get("universe/shop")["status"]["liveServers"] == 3)
    namespace.expect_whole("shop")
    teller.verify("grown")

    pods = namespace.uids("pods")
    namespace.kubectl("scale", "zone/shop-a", "--replicas=1")
    namespace.expect("zone/shop-a", "Reconciled", False, "ShrinkHeld", saying="shop-a-1")
    assert namespace.get("statefulset/shop-a")["spec"]["replicas"] == 2
    assert namespace.uids("pods") == pods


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
    namespace.apply(
        universe("typo", image="truespan:absent", imagePullPolicy="Never"),
        zone("typo-a", universe="typo", nodeSelector=ZONE_A),
    )
    namespace.expect("universe/typo", "Ready", False, saying="cannot get the image")
    namespace.patch_spec("universe/typo", image=IMAGE)
    namespace.expect("universe/typo", "Ready", True)

    # Once it runs, a change restarts nothing unasked.
    pods = namespace.uids("pods")
    assert len(pods) == 2, "one spanserver, and one timeslave on its node"
    namespace.patch_spec("zone/typo-a", resources={"requests": {"memory": "100Mi"}})
    namespace.expect("zone/typo-a", "Reconciled", False, "RestartNeeded", saying="typo-a-0")
    assert namespace.uids("pods") == pods
    namespace.kubectl("delete", "pod/typo-a-0")
    namespace.expect("zone/typo-a", "Reconciled", True)


def test_a_zone_that_never_got_a_volume_can_be_taken_back(namespace: Namespace) -> None:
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
