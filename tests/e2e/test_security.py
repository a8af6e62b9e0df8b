"""TLS by default: who is refused, and changes of authority under transfers."""

import base64
import contextlib
import time
from collections.abc import Iterator

import pytest

from tests.e2e.cluster import IMAGE, OPERATOR, CommandFailed, Namespace, eventually, universe, zone
from tests.e2e.teller import Teller
from tests.support.certificates import now, trusting
from truespan.security.authority import issue, new_authority
from truespan.security.credentials import Credentials
from truespan.security.roles import Role

SAFE = "universe/safe"
SERVER = "safe-a-0"
CALLER = """
import socket, ssl, sys

def heard(port, folder):
    context = ssl.create_default_context(cafile="/tmp/node/ca.crt")
    if folder != "none":
        context.load_cert_chain(f"/tmp/{folder}/tls.crt", f"/tmp/{folder}/tls.key")
    with socket.create_connection((sys.argv[1], port), timeout=20) as line:
        try:
            return context.wrap_socket(line, server_hostname="safe").recv(8) == b"TRUESPAN"
        except (ssl.SSLError, ConnectionError):
            return False

for port in (15001, 15002):
    print(*(folder for folder in ("none", "foreign", "admin", "node") if heard(port, folder)))
"""


@pytest.fixture(scope="module")
def teller(shared_namespace: Namespace) -> Teller:
    zones = [zone(f"safe-{letter}", universe="safe") for letter in "abc"]
    shared_namespace.apply(universe("safe", security={"networkPolicy": {}}), *zones)
    shared_namespace.expect_whole("safe")
    return Teller(shared_namespace, "safe:15000")


@pytest.fixture
def safe(shared_namespace: Namespace, teller: Teller) -> Namespace:
    return shared_namespace


def held(namespace: Namespace, name: str) -> Credentials:
    files = namespace.get("secret", name)["data"]
    return Credentials.of({file: base64.b64decode(text) for file, text in files.items()})


def give_to_teller(namespace: Namespace, folder: str, credentials: Credentials) -> None:
    script = 'mkdir -p "$0" && cd "$0" && echo "$1" >ca.crt && echo "$2" >tls.crt && cat >tls.key'
    trust, chain, key = (pem.decode() for pem in credentials.files().values())
    command = ("exec", "-i", "teller", "--", "sh", "-c", script, f"/tmp/{folder}", trust, chain)
    namespace.kubectl(*command, stdin=key)


def as_holder_of(namespace: Namespace, folder: str, *command: str) -> str:
    variable = f"TRUESPAN_TLS_DIR=/tmp/{folder}"
    return namespace.kubectl("exec", "teller", "--", "env", variable, *command)


def status_for(namespace: Namespace, folder: str) -> str:
    return as_holder_of(namespace, folder, "truespan", "status", "--endpoint=safe:15000")


def lives(namespace: Namespace) -> dict[str, list[int]]:
    pods = namespace.get("pods", "--selector=truespan.dev/universe")["items"]
    return {
        pod["metadata"]["uid"]: [
            each["restartCount"] for each in pod["status"]["containerStatuses"]
        ]
        for pod in pods
    }


@contextlib.contextmanager
def silent_timeslave(namespace: Namespace) -> Iterator[None]:
    """A pod that never says what it trusts. It has an owner, so the DaemonSet leaves it be."""
    uid = namespace.get("pod/teller")["metadata"]["uid"]
    owner = {"apiVersion": "v1", "kind": "Pod", "name": "teller", "uid": uid, "controller": True}
    # With the marks of a real one, the operator does not restart it as outdated.
    real, *_ = namespace.get("pods", "--selector=app.kubernetes.io/component=timeslave")["items"]
    marks = {key: real["metadata"][key] for key in ("labels", "annotations")}
    metadata = {"name": "silent", "ownerReferences": [owner], **marks}
    container = {"name": "silent", "image": IMAGE, "command": ["sleep", "600"]}
    spec = {"containers": [container], "terminationGracePeriodSeconds": 0}
    namespace.apply({"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec})
    try:
        namespace.kubectl("wait", "--for=condition=Ready", "pod/silent", "--timeout=2m")
        yield
    finally:
        namespace.kubectl("delete", "pod/silent")


def test_strangers_and_weak_roles_are_refused_on_every_port(safe: Namespace) -> None:
    for role in ("reader", "admin", "node"):
        give_to_teller(safe, role, held(safe, f"safe-{role}"))
    foreign = issue(new_authority(now()), "foreign", Role.NODE, now())
    give_to_teller(safe, "foreign", trusting(foreign, held(safe, "safe-node")))

    assert status_for(safe, "reader").startswith("ready")
    with pytest.raises(CommandFailed, match="no status from"):
        status_for(safe, "foreign")
    in_plain_text = ("env", "-u", "TRUESPAN_TLS_DIR", "truespan", "status", "--plain-text")
    with pytest.raises(CommandFailed, match="no status from"):
        safe.kubectl("exec", "teller", "--", *in_plain_text, "--endpoint=safe:15000")
    with pytest.raises(CommandFailed, match="CreateDatabase needs the admin role"):
        as_holder_of(safe, "reader", "python", "/tmp/bank.py", "--endpoint=safe:15000")

    address = safe.get("pod", SERVER)["status"]["podIP"]
    let_in = safe.kubectl("exec", "-i", "teller", "--", "python", "-", address, stdin=CALLER)
    assert let_in.splitlines() == ["node", "node"]

    with pytest.raises(CommandFailed, match="Forbidden"):
        safe.kubectl(
            "get", f"--raw=/api/v1/namespaces/{safe.name}/pods/{SERVER}:15080/proxy/status"
        )
    assert "truespan_api_refusals" in safe.fetch(SERVER, 15080, "/metrics")
    assert safe.get("networkpolicy/safe")["spec"]["policyTypes"] == ["Ingress"]
    with pytest.raises(CommandFailed, match="cannot turn TLS on or off"):
        safe.patch_spec(SAFE, security={"plainText": True})


def test_the_authority_is_rotated_under_transfers_with_the_operator_killed_midway(
    safe: Namespace, teller: Teller, operator: Namespace
) -> None:
    before, old = lives(safe), held(safe, "safe-admin")
    give_to_teller(safe, "old", old)

    def is_switched() -> bool:
        return "overlapEnds" in safe.get(SAFE)["status"]["certificates"]

    with teller.through_planned("rotated") as summary:
        with silent_timeslave(safe):
            safe.patch_spec(SAFE, security={"caGeneration": 2})
            safe.expect(SAFE, "Reconciled", False, saying="waiting for silent to trust")
            selector = f"--selector=app.kubernetes.io/name={OPERATOR}"
            operator.kubectl("delete", "pods", selector, "--force", "--grace-period=0")
            time.sleep(3)  # Until the kubelet has killed it.
            midway = held(safe, "safe-node")
            assert len(midway.trusted) == 2
            assert midway.certificate.issuer == old.certificate.issuer
        eventually(is_switched)
        safe.expect(SAFE, "Reconciled", True)
    assert summary["outages"] == 0
    assert held(safe, "safe-node").certificate.issuer != old.certificate.issuer
    assert status_for(safe, "old").startswith("ready"), "it has the overlap to reload in"

    with teller.through_planned("retired") as summary:
        safe.patch_spec(SAFE, security={"caOverlapSeconds": 0})
        safe.expect(SAFE, "Reconciled", True)
        assert len(held(safe, "safe-node").trusted) == 1
    assert summary["outages"] == 0
    with pytest.raises(CommandFailed, match="no status from"):
        status_for(safe, "old")
    teller.verify("rotated")
    assert lives(safe) == before


@pytest.mark.full
def test_the_rotation_stalled_no_commit_for_over_a_second(teller: Teller) -> None:
    print(teller.pauses_s)
    assert teller.pauses_s.keys() == {"rotated", "retired"}
    assert max(teller.pauses_s.values()) <= 1


def test_a_users_secret_takes_over_with_no_restart(safe: Namespace) -> None:
    before, authority = lives(safe), new_authority(now())
    safe.patch_spec(SAFE, security={"secretName": "mine", "caOverlapSeconds": 0})
    safe.expect(SAFE, "Reconciled", False, "CertificateUnusable", saying="mine does not exist")
    mine = issue(authority, "safe", Role.NODE, now(), ["safe", f"safe.{safe.name}.svc"])
    files = {name: pem.decode() for name, pem in mine.files().items()}
    safe.apply(
        {"apiVersion": "v1", "kind": "Secret", "metadata": {"name": "mine"}, "stringData": files}
    )
    safe.expect(SAFE, "Reconciled", True)
    give_to_teller(safe, "mine", issue(authority, "auditor", Role.READER, now()))
    assert status_for(safe, "mine").startswith("ready: 3 of 3")
    assert held(safe, "safe-node") == mine
    assert lives(safe) == before


def test_plain_text_is_one_setting(namespace: Namespace) -> None:
    one_node = {"topology.kubernetes.io/zone": "zone-a"}
    namespace.apply(
        universe("open", security={"plainText": True}),
        zone("open-a", universe="open", nodeSelector=one_node),
    )
    namespace.expect("universe/open", "Ready", True)
    assert not namespace.uids("secrets")
    command = ("truespan", "status", "--endpoint=open:15000")
    eventually(lambda: namespace.kubectl("exec", "open-a-0", "--", *command).startswith("ready"))
