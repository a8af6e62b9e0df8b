"""The manual's samples for Docker and Kubernetes, and `kubectl truespan`."""

import json
import re
import uuid

import pytest
import yaml

from tests.e2e.bucket import bucket_for_pods
from tests.e2e.cluster import CONTEXT, IMAGE, Namespace, eventually, run, universe, zone
from tests.support.manual import sample, swapped
from tests.support.terminal import Terminal
from tests.support.universe import http_get

INSTALL = sample("README", "helm install").splitlines()


@pytest.fixture(scope="module")
def terminal(shared_namespace: Namespace, tmp_path_factory: pytest.TempPathFactory) -> Terminal:
    folder = tmp_path_factory.mktemp("samples")
    (folder / "tmp").mkdir()
    terminal = Terminal(folder, KUBECONFIG=str(folder / "kubeconfig"), TMPDIR=str(folder / "tmp"))
    terminal.write(
        "kubeconfig", run("kubectl", "config", "view", "--raw", "--minify", f"--context={CONTEXT}")
    )
    terminal.run(f"kubectl config set-context --current --namespace={shared_namespace.name}")
    return terminal


@pytest.fixture(scope="module")
def demo(shared_namespace: Namespace, terminal: Terminal) -> Namespace:
    """`run` has made the cluster and loaded the image, as the first three lines do."""
    assert sample("kubernetes", "helm install").splitlines() == INSTALL
    assert "kind-config.yaml" in INSTALL[0] and IMAGE in INSTALL[1] and IMAGE in INSTALL[2]
    assert "no SpannerUniverse" in terminal.run("kubectl truespan status", status=1)
    terminal.run("helm uninstall truespan-operator --namespace truespan-system --wait")
    assert "ready: 3 of 3 servers live" in terminal.run("\n".join(INSTALL[3:]))
    return shared_namespace


def test_docker_in_place_of_the_emulator(terminal: Terminal) -> None:
    volume = f"truespan-{uuid.uuid4().hex[:8]}"
    line = swapped(sample("connecting", "docker run"), IMAGE, f"-v {volume}:/data {IMAGE}")
    try:
        with terminal.serving(line):
            terminal.run("truespan sql kept -e 'CREATE DATABASE kept'")
        with_console = swapped(line.strip(), "--rm", "--rm -p 127.0.0.1:9080:9080")
        with terminal.serving(f"{with_console} --http-port 9080"):
            assert "<title>Truespan" in http_get("127.0.0.1:9080", "/")[1]
            assert "42" in terminal.run("truespan sql kept -e 'SELECT 42'")
    finally:
        eventually(lambda: run("docker", "volume", "rm", volume))


def test_the_plugin_finds_the_universe_and_its_certificates(
    demo: Namespace, terminal: Terminal
) -> None:
    terminal.run(sample("cli", "kubectl truespan sql"))
    write = "kubectl truespan sql --role reader shop -e 'DROP TABLE T'"
    assert "needs the admin role" in terminal.run(write, status=3)
    assert "not found" in terminal.run("kubectl truespan --universe other status", status=1)
    with terminal.serving("kubectl truespan console", "http://") as said:
        address, path = re.search(r"http://([^/]+)(\S+)", said).groups()
        overview = json.loads(http_get(address, f"{path}console.json")[1])
    assert (overview["universe"], len(overview["moments"])) == ("demo", 3)
    eventually(lambda: list((terminal.folder / "tmp").iterdir()) == [], 30)


def test_an_application_inside_the_cluster_and_a_client_outside(
    demo: Namespace, terminal: Terminal
) -> None:
    spec = yaml.safe_load(sample("security", "volumeMounts"))
    program = f"""
from google.cloud import spanner
from google.cloud.spanner_v1 import _helpers
_helpers._cloud_region = "global"
{sample("security", "client_certificate")}
print(client.instance("default").exists())
"""
    spec["containers"][0] |= {"image": IMAGE, "command": ["python", "-c", program]}
    pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "shop"}}
    demo.apply(pod | {"spec": spec | {"restartPolicy": "Never"}})
    eventually(lambda: "True" in demo.kubectl("logs", "shop"))

    terminal.run(sample("security", "kubectl get secret"))
    with terminal.serving("kubectl port-forward service/demo 15000", "^Forwarding"):
        assert "ready" in terminal.run("truespan status --endpoint localhost:15000 --tls-dir admin")


def test_a_database_is_declared_backed_up_and_restored(demo: Namespace, terminal: Terminal) -> None:
    demo.apply(universe("standby"), zone("standby-a", universe="standby"))
    demo.kubectl("apply", "--filename=-", stdin=sample("databases", "kind: SpannerDatabase"))
    demo.expect("spannerdatabase/shop", "Ready", True)
    with bucket_for_pods(demo, "s3-keys") as endpoint:
        text = swapped(sample("backup", "kind: SpannerBackup"), "https://s3.example.com", endpoint)
        backup, restore = yaml.safe_load_all(text)
        demo.apply(backup)
        demo.expect("spannerbackup/shop-hourly", "Ready", True)
        terminal.run(sample("backup", "kubectl create job"))
        demo.kubectl("wait", "--for=condition=Complete", "job/now", "--timeout=2m")
        demo.apply(restore)
        demo.expect("spannerrestore/shop", "Ready", True, "Completed")
    assert "one of: demo, standby" in terminal.run("kubectl truespan status", status=1)
    tables = terminal.run("kubectl truespan --universe standby sql shop -e 'SHOW TABLES'")
    assert "Customers" in tables and "Drafts" not in tables


def test_a_certificate_with_the_fields_given_for_cert_manager(
    demo: Namespace, terminal: Terminal
) -> None:
    """Issued by `truespan certificate`, since cert-manager is not here."""
    text = swapped(sample("security", "cert-manager.io"), "NAMESPACE", demo.name)
    wanted = yaml.safe_load(text.replace("demo", "own"))["spec"]
    [role] = (each.removeprefix("truespan:") for each in wanted["subject"]["organizations"])
    hosts = " ".join(f"--host {name}" for name in wanted["dnsNames"])
    terminal.run(f"""
        truespan certificate authority ca
        truespan certificate issue own --ca ca --role {role} --name {wanted["commonName"]} {hosts}
        kubectl create secret generic {wanted["secretName"]} --from-file own
    """)
    secured = universe("own", security={"secretName": wanted["secretName"]})
    demo.apply(secured, zone("own-a", universe="own"))
    demo.expect("universe/own", "Ready", True)
    assert "give --tls-dir" in terminal.run("kubectl truespan --universe own status", status=1)
    assert "1 of 1" in terminal.run("kubectl truespan --universe own --tls-dir own status")


def test_rotating_the_authority_and_deleting_the_data(demo: Namespace, terminal: Terminal) -> None:
    before = demo.get("secret/demo-reader")["data"]["ca.crt"]
    terminal.run(sample("security", "kubectl patch"))
    eventually(lambda: demo.get("secret/demo-reader")["data"]["ca.crt"] != before)
    terminal.run("kubectl delete -f examples/three-zones.yaml")
    assert terminal.run(sample("kubernetes", "kubectl delete pvc")).count("deleted") == 3
