"""How copies of the operator keep out of each other's way, and how one notices that it is deaf."""

from truespan_operator.kube import Object
from truespan_operator.process.leadership import Candidate
from truespan_operator.process.watchdog import DEAD_AFTER_S, Watchdog


def lease(holder: str, version: str) -> Object:
    spec = {"holderIdentity": holder, "leaseDurationSeconds": 20}
    return {"metadata": {"resourceVersion": version}, "spec": spec}


def test_a_lease_is_taken_only_after_it_was_seen_unchanged_for_its_whole_length() -> None:
    candidate = Candidate("me")
    assert not candidate.may_take(lease("other", "1"), 1_000)
    assert not candidate.may_take(lease("other", "2"), 1_019)
    assert not candidate.may_take(lease("other", "2"), 1_038)
    assert candidate.may_take(lease("other", "2"), 1_040)


def test_a_free_lease_or_ones_own_is_taken_at_once() -> None:
    assert all(Candidate("me").may_take(it, 0) for it in (None, lease("", "1"), lease("me", "1")))


def zone_at(version: str) -> Object:
    return {"metadata": {"uid": "z", "resourceVersion": version}}


def test_a_watch_is_dead_when_it_misses_a_change_and_not_when_nothing_happens() -> None:
    watchdog = Watchdog()
    watchdog.hear("Zone", None, zone_at("1")["metadata"])
    for now_s in (0, 1_000):
        watchdog.compare("Zone", [zone_at("1")], now_s)
    watchdog.compare("Zone", [zone_at("2")], 2_000)
    assert watchdog.complaint() is None
    watchdog.compare("Zone", [zone_at("2")], 2_000 + DEAD_AFTER_S)
    assert watchdog.complaint() == "the watch of Zone is dead"


def test_a_busy_watch_that_is_always_a_little_behind_is_alive() -> None:
    watchdog = Watchdog()
    for version in range(10):
        watchdog.hear("Zone", "MODIFIED", zone_at(str(version))["metadata"])
        watchdog.compare("Zone", [zone_at(str(version + 1))], version * DEAD_AFTER_S)
        assert watchdog.complaint() is None
