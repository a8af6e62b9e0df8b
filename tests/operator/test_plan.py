from tests.operator.scenes import CONFIG, named, only, planned, reasons, running, universe, zone
from truespan.spec.settings import decode_settings
from truespan_operator.manifests.configmap import seed_zones_of
from truespan_operator.manifests.digest import is_current
from truespan_operator.observe import Observed
from truespan_operator.planning.plan import make_plan

DEMO = universe()


def test_a_settled_universe_needs_nothing() -> None:
    zones = [zone("a", servers=2), zone("b")]
    objects = running(DEMO, zones)
    plan = planned(DEMO, zones, objects)
    assert all(
        is_current(only(objects, m["kind"], m["metadata"]["name"]), m) for m in plan.manifests
    )
    assert (plan.claims, plan.removals, plan.holds) == ([], [], [])


def test_only_the_first_pods_wait_for_the_zones_to_settle() -> None:
    zones = [zone("a")]
    assert not make_plan(Observed(DEMO, zones), CONFIG, zones_settled=False).manifests
    later = Observed(DEMO, [*zones, zone("b")], running(DEMO, zones))
    assert "StatefulSet/b" in named(make_plan(later, CONFIG, zones_settled=False).manifests)


def test_a_new_zone_never_becomes_the_founder() -> None:
    plan = planned(DEMO, [zone("a"), zone("m-0")], running(DEMO, [zone("m-0")]))
    assert seed_zones_of(only(plan.manifests, "ConfigMap")) == ["m-0", "a"]


def test_damaged_settings_are_written_again() -> None:
    objects = running(DEMO, [zone("a")])
    only(objects, "ConfigMap")["data"] = {"settings.json": "{"}
    text = only(planned(DEMO, [zone("a")], objects).manifests, "ConfigMap")["data"]["settings.json"]
    assert decode_settings(text.encode()).seeds[0].peer == (
        "a-0.demo-peers.shop.svc.cluster.local.:15001"
    )


def test_a_new_zone_needs_no_restart() -> None:
    objects = running(DEMO, [zone("a", nodeSelector={"zone": "a"})])
    zones = [zone("a", nodeSelector={"zone": "a"}), zone("b", nodeSelector={"zone": "b"})]
    plan = planned(DEMO, zones, objects)
    before, after = (only(o, "DaemonSet")["spec"]["template"] for o in (objects, plan.manifests))
    assert before["metadata"] == after["metadata"]
    assert plan.holds == []


def test_a_new_drift_bound_is_not_called_applied_before_the_pods_restart() -> None:
    plan = planned(universe(time={"driftPPM": 500}), [zone("a")], running(DEMO, [zone("a")]))
    assert [hold.reason for hold in plan.holds] == ["Rolling"]


def test_a_shrink_that_changes_the_image_too_keeps_every_server_with_a_volume() -> None:
    objects = running(DEMO, [zone("a", servers=3)])
    only(objects, "PersistentVolumeClaim", "data-a-2")["spec"]["volumeName"] = ""
    plan = planned(universe(image="truespan:2"), [zone("a")], objects)
    assert only(plan.manifests, "StatefulSet")["spec"]["replicas"] == 2
    assert plan.holds[0].reason == "Draining"
    assert named(plan.removals) == {"PersistentVolumeClaim/data-a-2"}


def test_a_deleted_zone_with_a_volume_keeps_its_server_and_its_seed() -> None:
    plan = planned(DEMO, [zone("b")], running(DEMO, [zone("a"), zone("b")]))
    assert [hold.reason for hold in plan.holds] == ["QuorumAtRisk"]
    assert plan.removals == []
    assert seed_zones_of(only(plan.manifests, "ConfigMap")) == ["a", "b"]


def test_an_impossible_zone_does_not_block_its_own_removal() -> None:
    plan = planned(DEMO, [zone("b")], running(DEMO, [zone("a"), zone("b")], volumes=False))
    assert named(plan.removals) == {"StatefulSet/a", "PersistentVolumeClaim/data-a-0"}
    assert seed_zones_of(only(plan.manifests, "ConfigMap")) == ["b"]


def test_a_zone_made_again_as_another_type_leaves_its_servers_alone() -> None:
    plan = planned(DEMO, [zone("a", type="witness")], running(DEMO, [zone("a")]))
    assert reasons(plan) == ["TypeHeld"]
    assert "StatefulSet/a" not in named(plan.manifests)


def test_a_copy_of_a_claim_is_left_alone() -> None:
    objects = running(DEMO, [zone("a")])
    only(objects, "PersistentVolumeClaim")["metadata"]["name"] = "backup-7"
    plan = planned(universe(volumeReclaimPolicy="Delete"), [zone("a")], objects)
    assert (plan.servers, plan.claims, plan.removals) == ({"a": 1}, [], [])


def test_upgrading_the_operator_does_not_change_a_universes_image() -> None:
    assert planned(universe(status={"image": "truespan:0"}), [zone("a")], []).image == "truespan:0"


def test_a_paused_universe_is_left_alone() -> None:
    plan = planned(universe(paused=True, image="truespan:2"), [zone("a")], [])
    assert (reasons(plan), plan.manifests) == (["Paused"], [])


def test_hibernation_stops_even_a_deleted_zone_and_keeps_every_volume() -> None:
    objects = running(DEMO, [zone("a"), zone("b")])
    plan = planned(universe(hibernated=True), [zone("a")], objects)
    assert only(plan.manifests, "StatefulSet")["spec"]["replicas"] == 0
    assert [patch.values for patch in plan.patches] == [{"/spec/replicas": 0}]
    assert plan.removals == []
    stopped = [live for live in objects if live["kind"] != "Pod"]
    later = planned(universe(hibernated=True), [zone("a")], stopped)
    assert named(later.removals) == {"DaemonSet/demo-timeslave"}


def test_a_server_keeps_its_timeslave_when_its_zone_names_other_nodes() -> None:
    objects = running(DEMO, [zone("a", nodeSelector={"rack": "old"})])
    plan = planned(DEMO, [zone("a", nodeSelector={"rack": "new"})], objects)
    affinity = only(plan.manifests, "DaemonSet")["spec"]["template"]["spec"]["affinity"]
    (required,) = affinity["nodeAffinity"].values()
    racks = [term["matchExpressions"][0]["values"] for term in required["nodeSelectorTerms"]]
    assert racks == [["new"], ["old"]]


def test_a_universe_adopts_nothing_that_its_namesake_is_still_losing() -> None:
    plan = planned(universe(uid="uid-2"), [zone("a")], running(DEMO, [zone("a")]))
    assert plan.waiting is not None
    assert (plan.manifests, plan.claims, plan.removals) == ([], [], [])
