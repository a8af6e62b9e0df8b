import copy
from datetime import UTC, datetime

import pytest
from msgspec.structs import replace

from tests.operator.scenes import (
    READY,
    STARTED,
    applied,
    holding,
    only,
    planned,
    reasons,
    running,
    universe,
    waiting,
    zone,
)
from truespan.spec.universe import SpannerUniverse
from truespan.spec.zone import Zone
from truespan_operator.database import Report, Time
from truespan_operator.kube import Object
from truespan_operator.manifests import pod as pod_manifest
from truespan_operator.planning.intent import Plan

OLD, NEW = universe(), universe(image="truespan:2")
ZONES = [zone("a"), zone("b"), zone("c")]
WHOLE = holding("a-0 b-0 c-0")


def rolling(
    objects: list[Object],
    seen: Report | None = WHOLE,
    to: SpannerUniverse = NEW,
    zones: list[Zone] = ZONES,
) -> Plan:
    return planned(to, zones, applied(planned(to, zones, objects, seen), objects), seen)


def restarted(plan: Plan) -> list[str]:
    return [restart.pod["metadata"]["name"] for restart in plan.restarts]


def midway(*done: str) -> list[Object]:
    pairs = zip(running(OLD, ZONES), running(NEW, ZONES), strict=True)
    return [new if new["metadata"]["name"] in done else old for old, new in pairs]


def test_followers_go_first_and_the_time_primary_last() -> None:
    seen = replace(WHOLE, time=Time(primary="b-0"))
    turns = [restarted(rolling(midway(*done), seen)) for done in ((), ["c-0"], ["c-0", "a-0"])]
    assert turns == [["c-0"], ["a-0"], ["b-0"]]
    assert rolling(midway()).restarts[0].within_budget


def test_no_pod_goes_before_kubernetes_has_taken_the_new_template() -> None:
    assert planned(NEW, ZONES, midway(), WHOLE).restarts == []


@pytest.mark.parametrize("state", ["gone", "stopping", "starting", "just ready", "behind"])
def test_the_next_waits_for_the_last(state: str) -> None:
    objects, seen = midway("b-0"), copy.deepcopy(WHOLE)
    last = only(objects, "Pod", "b-0")
    match state:
        case "gone":
            objects.remove(last)
        case "stopping":
            last["metadata"]["deletionTimestamp"] = "now"
        case "starting":
            last["status"] = {}
        case "just ready":
            now = datetime.now(UTC).isoformat()
            last["status"] = {"conditions": [READY | {"lastTransitionTime": now}]}
        case "behind":
            seen.groups[0].replicas[1] = replace(seen.groups[0].replicas[1], applied=1)
    plan = rolling(objects, seen)
    assert plan.restarts == []
    assert "waiting for b-0" in plan.holds[0].message


def test_a_bad_image_stops_at_its_first_pod_and_only_that_is_replaced_to_take_it_back() -> None:
    objects = midway("b-0")
    only(objects, "Pod", "b-0")["status"] = waiting("ImagePullBackOff")
    stopped = rolling(objects)
    assert (stopped.restarts, reasons(stopped)) == ([], ["RollStopped"])
    assert restarted(rolling(objects, None, to=OLD)) == ["b-0"]


def test_with_no_quorum_a_roll_goes_on_only_if_the_new_pods_start() -> None:
    objects = midway("b-0")
    for name in ("a-0", "b-0", "c-0"):
        only(objects, "Pod", name)["status"] = {"containerStatuses": [STARTED]}
    assert restarted(rolling(objects, None)) == ["a-0"]
    only(objects, "Pod", "b-0")["status"] = {}
    assert restarted(rolling(objects, None)) == []


def test_trap_10_a_shrink_with_a_new_image_drains_first() -> None:
    objects = running(OLD, [zone("a", servers=2), *ZONES[1:]])
    plan = rolling(objects, holding("a-1 b-0 c-0", idle="a-0"))
    assert (plan.restarts, plan.removals, reasons(plan)) == ([], [], ["Draining", "Rolling"])


def test_trap_14_an_operator_that_builds_pods_differently_restarts_none(monkeypatch) -> None:
    objects = running(OLD, ZONES)
    monkeypatch.setattr(pod_manifest, "SETTINGS_FOLDER", "/etc/elsewhere")
    bigger = [zone("a", servers=2), *ZONES[1:]]
    assert rolling(objects, to=universe(balancing={"splitMiB": 9}), zones=bigger).holds == []
    assert restarted(rolling(objects)) == ["b-0"]


def test_timeslaves_go_last_and_one_at_a_time() -> None:
    def timeslave(of: SpannerUniverse, name: str) -> Object:
        template = only(running(of, ZONES), "DaemonSet")["spec"]["template"]
        template["metadata"]["name"] = name
        return template | {"kind": "Pod", "status": {"conditions": [READY]}}

    old = [timeslave(OLD, "t1"), timeslave(OLD, "t2")]
    assert restarted(rolling(midway("a-0", "b-0") + old)) == ["c-0"]
    servers = midway("a-0", "b-0", "c-0")
    assert restarted(rolling(servers + old)) == ["t1"]
    assert restarted(rolling([*servers, timeslave(NEW, "t3") | {"status": {}}, old[1]])) == []


def without_claims(*servers: str) -> list[Object]:
    objects = running(OLD, ZONES)
    for server in servers:
        only(objects, "PersistentVolumeClaim", f"data-{server}")["metadata"][
            "deletionTimestamp"
        ] = "now"
    return objects


def test_deleted_claims_are_let_go_one_at_a_time() -> None:
    assert restarted(planned(OLD, ZONES, without_claims("a-0", "b-0"), WHOLE)) == ["a-0"]


@pytest.mark.parametrize("seen", [None, holding("a-0 b-0 c-0", down="c-0"), holding("a-0 b-0")])
def test_a_deleted_claim_that_a_quorum_needs_is_kept(seen: Report | None) -> None:
    plan = planned(OLD, ZONES, without_claims("a-0"), seen)
    assert (plan.restarts, reasons(plan)) == ([], ["QuorumAtRisk"])


def test_the_claim_of_a_lost_volume_is_deleted() -> None:
    objects = running(OLD, ZONES)
    claim = only(objects, "PersistentVolumeClaim", "data-a-0")
    claim["status"]["phase"] = "Lost"
    assert planned(OLD, ZONES, objects, holding("b-0 a-0 c-0", down="a-0")).removals == [claim]
