from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace

from tests.operator.scenes import CONFIG, named, only, planned, report, running, universe, zone
from truespan.spec.universe import UniverseStatus
from truespan_operator.database import Time
from truespan_operator.observe import Observed
from truespan_operator.planning.plan import make_plan
from truespan_operator.planning.succession import Succession, next_succession
from truespan_operator.steps.time_primary import time_news

ZONES = [zone("a"), zone("b"), zone("c")]
NOW = datetime(2030, 1, 1, tzinfo=UTC)
SIDECAR = universe(time={"timeslave": "Sidecar"})


def succession(preferred=None, successor=None, live="abc", ready_s=60, leaving=""):
    """With a-0 as the primary."""
    of = universe(time={"preferredZone": preferred})
    objects = running(of, ZONES)
    for pod in (live_object for live_object in objects if live_object["kind"] == "Pod"):
        since = (NOW - timedelta(seconds=ready_s)).strftime("%Y-%m-%dT%H:%M:%SZ")
        pod["status"]["conditions"][0]["lastTransitionTime"] = since
        if pod["metadata"]["name"] == leaving:
            pod["metadata"]["deletionTimestamp"] = since
    seen = replace(report(live), time=Time("a-0", 1, successor, ["a-0", "b-0", "c-0"]))
    return next_succession(Observed(of, ZONES, objects, seen), NOW)


@pytest.mark.parametrize(
    ("scene", "expected"),
    [
        ({}, Succession("a-0", "b-0")),
        ({"successor": "c-0"}, None),
        ({"successor": "b-0", "live": "ac"}, Succession("a-0", "c-0")),
        ({"successor": "b-0", "leaving": "b-0"}, Succession("a-0", "c-0")),
        ({"live": "a"}, None),
        ({"leaving": "a-0"}, Succession("a-0", "b-0", "pod a-0 is being deleted")),
        ({"preferred": "a", "successor": "b-0"}, None),
        ({"preferred": "c"}, Succession("a-0", "c-0", "c is the preferred zone")),
        ({"preferred": "c", "successor": "b-0", "ready_s": 2}, Succession("a-0", "c-0")),
        ({"preferred": "c", "successor": "b-0", "live": "ab"}, None),
    ],
    ids=str,
)
def test_the_successor_is_a_ready_voter_and_takes_over_only_for_a_reason(scene, expected):
    assert succession(**scene) == expected


def test_each_new_primary_and_successor_is_news_once():
    before = UniverseStatus(time_primary="a-0", time_successor="b-0", time_epoch=1)
    after = UniverseStatus(time_primary="b-0", time_successor="c-0", time_epoch=2)
    assert [news.message for news in time_news(before, after)] == [
        "b-0 is the time primary, in epoch 2, in place of a-0",
        "c-0 takes over if b-0 is lost",
    ]
    assert time_news(after, after) == time_news(after, UniverseStatus(time_epoch=2)) == []


def test_a_preferred_zone_restarts_nothing_and_must_exist():
    objects = running(universe(), ZONES)
    assert planned(universe(time={"preferredZone": "c"}), ZONES, objects).holds == []
    [hold] = planned(universe(time={"preferredZone": "x"}), ZONES, objects).holds
    assert hold.reason == "NoSuchZone"


def test_a_sidecar_needs_nothing_of_the_host():
    manifests = planned(SIDECAR, ZONES, []).manifests
    spec = only(manifests, "StatefulSet", "a")["spec"]["template"]["spec"]
    assert "DaemonSet/demo-timeslave" not in named(manifests)
    assert not any("hostPath" in volume for volume in spec["volumes"])
    assert [c["restartPolicy"] for c in spec["initContainers"]] == ["Always"]


def test_the_daemonset_goes_only_when_no_server_depends_on_it():
    old = running(universe(), ZONES)
    assert planned(SIDECAR, ZONES, old).removals == []
    restarted = [*running(SIDECAR, ZONES), only(old, "DaemonSet")]
    assert named(planned(SIDECAR, ZONES, restarted).removals) == {"DaemonSet/demo-timeslave"}


def test_a_refused_daemonset_names_the_setting_that_avoids_it():
    observed = Observed(universe(), ZONES, timeslave_refusal="violates PodSecurity")
    [hold] = make_plan(observed, CONFIG, zones_settled=True).holds
    assert "spec.time.timeslave to Sidecar: violates PodSecurity" in hold.message
