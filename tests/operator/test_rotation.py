"""Renewal and the change of authority, one reconcile at a time."""

import itertools
from datetime import timedelta

import pytest

from tests.operator.scenes import only, planned, running, universe, zone
from tests.support.certificates import now, trusting
from truespan.errors import InvalidArgument
from truespan.security.authority import issue, new_authority
from truespan.security.credentials import Credentials, Identity, is_trusted
from truespan.security.roles import Role
from truespan_operator.kube import Object
from truespan_operator.manifests.digest import is_outdated
from truespan_operator.manifests.secret import credentials_in, secret
from truespan_operator.planning.rotation import InUse, Rotation, next_rotation

PODS = ("a-0", "b-0")


class Scene:
    """The Secrets, and what each pod has loaded of them. Every pod must accept every other."""

    def __init__(self) -> None:
        self.now = now()
        self.security: Object = {"caOverlapSeconds": 0}
        self.secrets: dict[str, Object] = {}
        self.loaded: dict[str, Credentials] = {}
        self.settle()

    def held(self, holder: str) -> Credentials:
        return credentials_in(self.secrets[f"demo-{holder}"])

    def reconcile(self, killed_after: int | None = None, silent: str = "") -> Rotation:
        evidence = {pod: None if pod == silent else InUse.of(c) for pod, c in self.loaded.items()}
        rotation = next_rotation(
            universe(security=self.security), ["demo"], self.secrets, evidence, self.now
        )
        self.secrets |= {w["metadata"]["name"]: w for w in rotation.writes[:killed_after]}
        return rotation

    def load(self, *pods: str) -> None:
        for pod in pods:
            self.loaded[pod] = self.held("node").checked_for_node(pod, self.now)
            for caller, callee in itertools.permutations(self.loaded.values(), 2):
                assert is_trusted(caller.chain, callee.trusted, self.now)

    def settle(self, killed_after: int | None = None) -> Rotation:
        for _ in range(20):
            rotation = self.reconcile(killed_after)
            self.load(*PODS)
            if not rotation.writes and not rotation.waiting:
                return rotation
        raise AssertionError("it never settled")

    def supply(self, credentials: Credentials) -> None:
        self.security["secretName"] = "mine"
        self.secrets["mine"] = secret(universe(), "unused", credentials, {})


def users(authority: Credentials, host: str = "demo.shop.svc") -> Credentials:
    return issue(authority, "demo", Role.NODE, now(), [host])


def test_each_role_gets_a_secret_and_then_nothing_is_written() -> None:
    scene = Scene()
    for role in Role:
        held = scene.held(str(role))
        assert Identity.of(held.certificate) == (f"demo-{role}", role)
        assert is_trusted(held.chain, scene.held("ca").trusted)
        assert held.key_pem != scene.held("ca").key_pem
    scene.now += timedelta(days=200)
    assert scene.reconcile().writes == []


def test_a_renewal_waits_for_nobody() -> None:
    scene = Scene()
    scene.now += timedelta(days=250)
    rotation = scene.reconcile(silent="b-0")
    assert [w["metadata"]["name"] for w in rotation.writes] == [
        f"demo-{role}" for role in ("node", "reader", "writer", "admin")
    ]
    scene.load(*PODS)


@pytest.mark.parametrize("source", ["the operator", "the user"])
def test_each_move_waits_for_the_slowest_pod(source: str) -> None:
    scene = Scene()
    old = scene.held("node")
    if source == "the user":
        scene.supply(users(new_authority(now())))
    else:
        scene.security["caGeneration"] = 2
    for move in ("trust the new authority", "use the new certificate", "drop the old authority"):
        assert scene.reconcile().writes
        scene.load("a-0")
        held = scene.reconcile()
        assert (held.writes, held.waiting) == ([], f"waiting for b-0 to {move}")
        scene.load("b-0")
        assert scene.reconcile(silent="b-0").writes == []
    assert not scene.reconcile().waiting
    assert not is_trusted(old.chain, scene.held("node").trusted)


def test_an_operator_that_dies_after_every_write_still_gets_there() -> None:
    scene = Scene()
    old = scene.held("admin")
    scene.security["caGeneration"] = 2
    scene.settle(killed_after=1)
    assert scene.held("node").trusted == scene.held("ca").trusted != old.trusted
    assert is_trusted(scene.held("admin").chain, scene.held("node").trusted)


def test_an_application_has_the_overlap_to_reload_even_across_two_rotations() -> None:
    scene = Scene()
    application = scene.held("writer")
    for generation in (2, 3):
        scene.security = {"caGeneration": generation, "caOverlapSeconds": 3600}
        assert scene.settle().overlap_ends is not None
        node = scene.held("node")
        assert is_trusted(application.chain, node.trusted)
        assert is_trusted(node.chain, application.trusted)
    scene.now += timedelta(seconds=3601)
    assert scene.settle().overlap_ends is None
    assert not is_trusted(application.chain, scene.held("node").trusted)


def test_an_ageing_authority_is_replaced_unasked() -> None:
    scene = Scene()
    first = scene.held("ca")
    for _ in range(40):
        scene.now += timedelta(days=100)
        scene.settle()
    assert scene.now > first.certificate.not_valid_after_utc


def test_pods_that_cannot_start_on_an_expired_certificate_do_not_hold_up_a_new_one() -> None:
    scene = Scene()
    scene.now += timedelta(days=4000)
    for _ in range(2):
        scene.reconcile(silent="b-0")
    scene.held("node").checked_for_node("the Secret", scene.now)


def test_an_unusable_source_is_named_and_changes_nothing() -> None:
    scene, authority = Scene(), new_authority(now())
    for credentials, complaint in (
        (users(authority, "other.shop.svc"), "needs the DNS name demo.shop.svc"),
        (trusting(users(authority), new_authority(now())), "not signed by"),
        (issue(authority, "demo", Role.ADMIN, now()), "truespan:node"),
    ):
        scene.supply(credentials)
        with pytest.raises(InvalidArgument, match=f"Secret mine: .*{complaint}"):
            scene.reconcile()
    scene.security = {}
    scene.secrets["demo-ca"]["data"]["tls.key"] = ""
    with pytest.raises(InvalidArgument, match="demo-ca is damaged"):
        scene.reconcile()


@pytest.mark.parametrize("kind", ["StatefulSet", "DaemonSet"])
def test_pods_have_tls_unless_the_spec_says_plain_text(kind: str) -> None:
    def settings(**security: object) -> set[str]:
        manifests = planned(universe(security=security), [zone("a")], []).manifests
        spec = only(manifests, kind)["spec"]["template"]["spec"]
        secrets = {v["secret"]["secretName"] for v in spec["volumes"] if "secret" in v}
        return secrets | {variable["name"] for variable in spec["containers"][0]["env"]}

    assert {"demo-node", "TRUESPAN_TLS_DIR"} <= settings() - settings(plainText=True)
    assert settings(plainText=True) - settings() == {"TRUESPAN_PLAIN_TEXT"}


def test_the_network_policy_comes_and_goes_with_its_field() -> None:
    zones = [zone("a")]
    objects = running(universe(security={"networkPolicy": {}}), zones)
    assert only(objects, "NetworkPolicy") in planned(universe(), zones, objects).removals


@pytest.mark.parametrize("plain_text", [True, False])
def test_a_policy_takes_the_console_off_the_open_port_unless_tls_guards_it(plain_text) -> None:
    def template(**security: object) -> Object:
        wanted = universe(security={"plainText": plain_text} | security)
        return only(planned(wanted, [zone("a")], []).manifests, "StatefulSet")["spec"]["template"]

    before, after = template(), template(networkPolicy={})
    assert "--no-console" not in before["spec"]["containers"][0]["args"]
    assert ("--no-console" in after["spec"]["containers"][0]["args"]) == plain_text
    assert is_outdated(before, after) == is_outdated(after, before) == plain_text
