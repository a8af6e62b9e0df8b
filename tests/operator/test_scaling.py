import pytest
from msgspec.structs import replace

from tests.operator.scenes import (
    CONFIG,
    holding,
    named,
    only,
    planned,
    reasons,
    running,
    universe,
    zone,
)
from truespan_operator.database import Progress, Report
from truespan_operator.observe import Observed
from truespan_operator.planning.plan import make_plan

DEMO = universe()
A, B, C = zone("a"), zone("b"), zone("c")
WIDE = [zone("a", servers=2), B, C]
DRAINED = holding("a-0 b-0 c-0", idle="a-1", leaving="a-1")


def test_a_drained_server_goes_with_its_volume() -> None:
    plan = planned(DEMO, [A, B, C], running(DEMO, WIDE), DRAINED)
    assert only(plan.manifests, "StatefulSet", "a")["spec"]["replicas"] == 1
    assert (named(plan.removals), plan.holds) == ({"PersistentVolumeClaim/data-a-1"}, [])


@pytest.mark.parametrize(
    "seen",
    [
        None,
        holding("a-1 b-0 c-0", idle="a-0", leaving="a-1"),
        holding("a-0 b-0 c-0", idle="a-1"),
        replace(DRAINED, ready=False),
        replace(DRAINED, placement=None),
        replace(DRAINED, placement=Progress(settled=False)),
        replace(DRAINED, placement=Progress(settled=True, roster_version=1)),
    ],
    ids=["silent", "in a group", "not told", "unready", "no driver", "moving", "other roster"],
)
def test_trap_11_nothing_goes_until_the_database_says_that_it_is_drained(seen: Report) -> None:
    plan = planned(DEMO, [A, B, C], running(DEMO, WIDE), seen)
    assert only(plan.manifests, "StatefulSet", "a")["spec"]["replicas"] == 2
    assert (plan.removals, reasons(plan), plan.policy.leaving) == ([], ["Draining"], ("a-1",))


def test_trap_10_a_zone_that_grows_back_keeps_even_a_drained_server() -> None:
    plan = planned(DEMO, WIDE, running(DEMO, WIDE), DRAINED)
    assert (plan.removals, plan.holds, plan.policy.leaving) == ([], [], ())


def test_a_drained_server_waits_for_the_ones_above_it() -> None:
    seen = holding("a-2 b-0 c-0", idle="a-0 a-1", leaving="a-1 a-2")
    plan = planned(DEMO, [A, B, C], running(DEMO, [zone("a", servers=3), B, C]), seen)
    assert (plan.servers["a"], plan.removals) == (3, [])


def test_a_server_that_has_gone_stays_leaving_until_the_database_forgets_it() -> None:
    objects = running(DEMO, [A, B])
    gone = holding("a-0 b-0", idle="c-0", down="c-0", leaving="c-0")
    plan = planned(DEMO, [A, B], objects, gone)
    assert (plan.policy.leaving, plan.holds) == (("c-0",), [])
    assert planned(DEMO, [A, B], objects, holding("a-0 b-0")).policy.leaving == ()


def test_a_deleted_zone_is_drained_and_then_removed() -> None:
    objects = running(DEMO, [A, B, C])
    first = planned(DEMO, [A, B], objects, holding("a-0 b-0 c-0"))
    assert (first.policy.leaving, first.removals) == (("c-0",), [])
    last = planned(DEMO, [A, B], objects, holding("a-0 b-0", idle="c-0", leaving="c-0"))
    assert named(last.removals) == {"StatefulSet/c", "PersistentVolumeClaim/data-c-0"}


def test_a_zone_is_not_drained_while_zones_still_come_and_go() -> None:
    observed = Observed(DEMO, [A, B], running(DEMO, [A, B, C]), holding("a-0 b-0 c-0"))
    assert make_plan(observed, CONFIG, zones_settled=False).policy.leaving == ()


@pytest.mark.parametrize(
    ("reason", "spec", "zones", "down"),
    [
        ("LastCopy", {}, [], ""),
        ("LastCopy", {}, [zone("w", type="witness")], ""),
        ("ZoneInUse", {"placements": [{"name": "home", "zones": ["c"]}]}, [A, B], ""),
        ("QuorumAtRisk", {}, [A, B], "b-0"),
    ],
)
def test_a_removal_that_would_do_harm_is_held(reason: str, spec, zones, down: str) -> None:
    of, seen = universe(**spec), holding("a-0 b-0 c-0", down=down)
    plan = planned(of, zones, running(of, [A, B, C]), seen)
    assert (reasons(plan), plan.policy.leaving, plan.removals) == ([reason], (), [])


def test_a_zone_that_is_down_can_be_removed() -> None:
    plan = planned(DEMO, [A, B], running(DEMO, [A, B, C]), holding("a-0 b-0 c-0", down="c-0"))
    assert plan.policy.leaving == ("c-0",)
