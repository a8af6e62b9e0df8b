import copy

from tests.operator.scenes import only, planned, universe, zone
from truespan_operator.kube import Object
from truespan_operator.manifests.digest import is_current


def zone_statefulset(**spec: object) -> Object:
    return only(planned(universe(), [zone("a", **spec)], []).manifests, "StatefulSet")


def time_folders(uid: str) -> set[str]:
    manifests = planned(universe(uid=uid), [zone("a")], []).manifests
    pods = [only(manifests, k)["spec"]["template"]["spec"] for k in ("StatefulSet", "DaemonSet")]
    return {v["hostPath"]["path"] for pod in pods for v in pod["volumes"] if "hostPath" in v}


def test_a_universes_pods_share_one_time_folder_that_no_other_has() -> None:
    assert len(time_folders("one")) == 1
    assert time_folders("one") != time_folders("two")


def test_the_api_servers_defaults_and_spellings_are_not_a_difference() -> None:
    wanted = zone_statefulset(resources={"limits": {"cpu": 1, "memory": "1024Mi"}})
    live = copy.deepcopy(wanted)
    container = live["spec"]["template"]["spec"]["containers"][0]
    container |= {"stdin": False, "resources": {"limits": {"cpu": "1000m", "memory": "1Gi"}}}
    assert is_current(live, wanted)


def test_a_cache_size_reaches_the_servers_and_the_default_restarts_none() -> None:
    [container] = zone_statefulset(cacheMiB=512)["spec"]["template"]["spec"]["containers"]
    assert "--cache-mib=512" in container["args"]
    assert "cache" not in str(zone_statefulset(cacheMiB=64))


def test_another_writers_change_is_a_difference() -> None:
    live = zone_statefulset()
    live["spec"]["replicas"] = 0
    assert not is_current(live, zone_statefulset())


def test_a_field_that_is_no_longer_wanted_is_a_difference() -> None:
    assert not is_current(zone_statefulset(nodeSelector={"rack": "1"}), zone_statefulset())


def test_a_zones_marks_override_the_universes() -> None:
    marked = universe(podLabels={"team": "all", "tier": "db"})
    plan = planned(marked, [zone("a", podLabels={"team": "a"})], [])
    labels = only(plan.manifests, "StatefulSet")["spec"]["template"]["metadata"]["labels"]
    assert (labels["team"], labels["tier"]) == ("a", "db")


def test_timeslaves_tolerate_for_good_what_any_zone_does() -> None:
    brief = {"key": "spot", "effect": "NoExecute", "tolerationSeconds": 5, "value": ""}
    plan = planned(universe(), [zone("a"), zone("b", tolerations=[brief])], [])
    spec = only(plan.manifests, "DaemonSet")["spec"]["template"]["spec"]
    assert spec["tolerations"] == [{"key": "spot", "effect": "NoExecute"}]
