from tests.operator.scenes import applied, named, only, planned, reasons, running, universe, zone
from truespan_operator.kube import Object
from truespan_operator.planning.intent import Plan

DEMO = universe()
SIZE = "/spec/resources/requests/storage"


def with_storage(objects: list[Object], **storage: str) -> Plan:
    """The plan once the StatefulSet has been made again."""
    zones = [zone("a", storage=storage)]
    return planned(DEMO, zones, applied(planned(DEMO, zones, []), objects))


def test_trap_13_a_volume_grows_with_the_database_down() -> None:
    objects = running(DEMO, [zone("a")])
    plan = planned(DEMO, [zone("a", storage={"size": "20Gi"})], objects, None)
    assert [patch.values for patch in plan.patches] == [{SIZE: "20Gi"}]
    assert (named(plan.remakes), plan.removals, plan.restarts) == ({"StatefulSet/a"}, [], [])


def test_a_statefulset_is_not_made_again_from_a_spec_that_may_be_refused() -> None:
    edited = zone("a", storage={"size": "20Gi"}, resources={"limits": {"cpu": 1}})
    assert planned(DEMO, [edited], running(DEMO, [zone("a")])).remakes == []


def test_a_growth_that_was_not_met_can_be_lowered() -> None:
    objects = running(DEMO, [zone("a")])
    only(objects, "PersistentVolumeClaim")["spec"]["resources"]["requests"]["storage"] = "9Pi"
    assert [patch.values for patch in with_storage(objects, size="20Gi").patches] == [
        {SIZE: "20Gi"}
    ]


def test_a_volume_neither_shrinks_nor_changes_class() -> None:
    for storage in ({"size": "1Gi"}, {"storageClassName": "fast"}):
        plan = with_storage(running(DEMO, [zone("a")]), **storage)
        assert (reasons(plan), plan.patches, plan.removals) == (["StorageHeld"], [], [])


def test_trap_13_a_claim_that_was_never_met_makes_way() -> None:
    objects = running(DEMO, [zone("a", storage={"storageClassName": "typo"})], volumes=False)
    assert named(with_storage(objects).removals) == {"PersistentVolumeClaim/data-a-0", "Pod/a-0"}
    assert with_storage(objects, storageClassName="typo").removals == []
