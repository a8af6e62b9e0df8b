from msgspec.structs import replace

from tests.operator.scenes import CONFIG, only, report, running, stored, universe, waiting, zone
from truespan.spec.common import Condition
from truespan.spec.universe import SpannerUniverse, UniverseStatus
from truespan_operator.database import Group, Progress, Replica, Report
from truespan_operator.kube import Object
from truespan_operator.observe import Observed
from truespan_operator.planning.plan import make_plan
from truespan_operator.status import universe_status

ZONES = [zone("a"), zone("b"), zone("c")]
NEW, STARTED = universe(), universe(status={"bootstrapped": True})


def status_of(
    of: SpannerUniverse, seen: Report | None, objects: list[Object] | None = None, now: str = "t0"
) -> UniverseStatus:
    observed = Observed(of, ZONES, objects or running(of, ZONES), seen)
    return universe_status(observed, make_plan(observed, CONFIG, zones_settled=True), now)


def condition(status: UniverseStatus, kind: str) -> Condition:
    return next(found for found in status.conditions if found.type == kind)


def test_a_new_universe_is_ready_only_when_every_zone_is_live_and_votes() -> None:
    assert condition(status_of(NEW, report(live="ab")), "Ready").status == "False"
    assert "zone c lacks" in condition(status_of(NEW, report(voting="ab")), "Ready").message
    whole = status_of(NEW, report())
    assert (condition(whole, "Ready").status, whole.bootstrapped) == ("True", True)


def test_later_the_loss_of_a_zone_is_degraded_and_still_ready() -> None:
    status = status_of(STARTED, report(live="ab"))
    assert condition(status, "Ready").status == "True"
    assert condition(status, "Degraded").message == "server c-0 is not serving"
    assert (status.servers, status.live_servers) == (3, 2)


def test_ready_pods_do_not_make_a_ready_universe() -> None:
    ready = condition(status_of(STARTED, report(ready=False)), "Ready")
    assert (ready.status, ready.message) == ("False", "group 1 has no leader")
    assert condition(status_of(STARTED, None), "Ready").status == "False"


def test_it_is_not_ready_while_its_service_leads_nowhere() -> None:
    objects = [live | {"status": {}} for live in running(STARTED, ZONES)]
    assert "no ready server" in condition(status_of(STARTED, report(), objects), "Ready").message


def test_the_cause_comes_before_its_effects() -> None:
    objects = running(NEW, ZONES)
    only(objects, "Pod", "c-0")["status"] = waiting("ErrImagePull")
    message = condition(status_of(NEW, None, objects), "Ready").message
    assert message.startswith("pod c-0 cannot get the image truespan:x;")


def test_the_default_image_is_pinned_only_once_it_has_run() -> None:
    assert status_of(NEW, None).image is None
    assert status_of(NEW, report()).image == CONFIG.default_image


def test_a_new_image_is_pinned_only_once_every_server_runs_it() -> None:
    edited = universe(status={"image": "truespan:1"}, image="truespan:2")
    assert status_of(edited, report(), running(NEW, ZONES)).image == "truespan:1"
    assert status_of(edited, report(live="ab")).image == "truespan:1"
    assert status_of(edited, report()).image == "truespan:2"


def test_one_full_disk_degrades_and_a_majority_of_them_is_not_ready() -> None:
    def verdicts(full: str) -> list[str]:
        servers = [replace(s, disk_full=s.zone in full) for s in report().servers]
        status = status_of(STARTED, replace(report(), servers=servers))
        return [condition(status, kind).reason for kind in ("Ready", "Degraded")]

    assert verdicts("a") == ["Serving", "DiskFull"]
    assert verdicts("ab") == ["DiskFull", "DiskFull"]


def test_a_transition_time_moves_only_with_the_status() -> None:
    before = universe(status=status_of(NEW, report()).model_dump())
    after = status_of(before, report(live="ab"), now="t1")
    assert condition(after, "Ready").last_transition_time == "t0"
    assert condition(after, "Degraded").last_transition_time == "t1"


def test_a_witness_zone_and_a_narrow_placement_are_not_degraded() -> None:
    zones = [zone("a"), zone("b"), zone("c", type="witness")]
    a, b, c = (Replica(f"{z.metadata.name}-0", z.spec.type, 7) for z in zones)

    def degraded(*groups: Group) -> str:
        seen = replace(report(), groups=list(groups))
        observed = Observed(STARTED, zones, running(STARTED, zones), seen)
        status = universe_status(observed, make_plan(observed, CONFIG, zones_settled=True), "t0")
        return condition(status, "Degraded").message

    assert degraded(Group([a, b, c]), Group([a], placement="home")).startswith("no server or")
    assert degraded(Group([a, b])) == "zone c lacks a witness replica of some group"
    assert "zone b lacks" in degraded(Group([a, replace(b, applied=None)], placement="home"))


def test_placed_speaks_only_of_the_policy_in_the_spec() -> None:
    edited = universe(placements=[{"name": "home", "zones": ["a"]}])
    assert condition(status_of(NEW, report()), "Placed").status == "True"
    assert condition(status_of(edited, report()), "Placed").reason == "Pending"
    told = replace(report(), policy=stored(edited.spec.policy()), roster_version=5)
    assert condition(status_of(edited, told), "Placed").reason == "Pending"
    moving = status_of(edited, replace(told, placement=Progress(False, 5, misplaced_ranges=2)))
    assert (condition(moving, "Placed").reason, moving.placement.misplaced_ranges) == ("Moving", 2)
    stuck = status_of(edited, replace(told, placement=Progress(True, 5, problems=["no such zone"])))
    assert condition(stuck, "Placed").message == "no such zone"
