"""What the API server makes of the custom resource definitions."""

import re

import pytest

from tests.e2e.cluster import CommandFailed, Namespace, Object, universe, zone


@pytest.mark.parametrize(
    ("manifest", "reason"),
    [
        (zone("a"), "spec: Required value"),
        (zone("a", servers=1), "spec.universe: Required value"),
        (zone("a", universe="u", servers=0), "greater than or equal to 1"),
        (zone("a", universe="u", replicas=3), 'unknown field "spec.replicas"'),
        (zone("a", universe="u", storage={"size": "10GB"}), "spec.storage.size"),
        (zone("a", universe="u", resources={"limits": {"cpu": "lots"}}), "resources.limits.cpu"),
        (zone("a" * 53, universe="u"), "metadata.name must be at most 52"),
        (zone("a", universe="u", podLabels={"truespan.dev/zone": "b"}), "the operator sets"),
        (universe("1st.universe"), "starting with a letter"),
        (universe("u", time={"driftPPM": 0}), "spec.time.driftPPM"),
        (universe("u", time={"source": "Masters"}), "masters must be given"),
        (universe("u", volumeReclaimPolicy="Recycle"), 'supported values: "Retain", "Delete"'),
    ],
    ids=lambda value: value if isinstance(value, str) else value["kind"],
)
def test_an_invalid_spec_is_refused_with_the_reason(
    shared_namespace: Namespace, manifest: Object, reason: str
) -> None:
    with pytest.raises(CommandFailed, match=re.escape(reason)):
        shared_namespace.apply(manifest)


def test_an_edit_that_cannot_be_carried_out_is_refused(shared_namespace: Namespace) -> None:
    shared_namespace.apply(zone("fixed", universe="absent"))
    with pytest.raises(CommandFailed, match="cannot move to another universe"):
        shared_namespace.patch_spec("zone/fixed", universe="other")


def test_a_universe_with_no_spec_gets_the_defaults(shared_namespace: Namespace) -> None:
    shared_namespace.apply(universe("bare"))
    spec = shared_namespace.get("universe/bare")["spec"]
    assert (spec["volumeReclaimPolicy"], spec["time"]["driftPPM"]) == ("Retain", 200)
    shared_namespace.expect("universe/bare", "Ready", False, "NoZones")


def test_a_zone_says_that_its_universe_is_missing(shared_namespace: Namespace) -> None:
    shared_namespace.apply(zone("stray", universe="misspelt"))
    shared_namespace.expect("zone/stray", "Ready", False, "NoUniverse", saying="misspelt")


def test_kubectl_explains_a_field(shared_namespace: Namespace) -> None:
    assert "How many spanservers" in shared_namespace.kubectl("explain", "zone.spec.servers")
