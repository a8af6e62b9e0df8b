"""kubectl and Helm, as a user runs them, on the cluster that `run` makes and on no other."""

import contextlib
import json
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

ROOT = Path(__file__).parents[2]
CONTEXT = "kind-truespan-e2e"
IMAGE = "truespan:0.1.0"
# The same image by another name, to roll to.
NEXT_IMAGE = "truespan:next"
OPERATOR = "truespan-operator"

Object = dict[str, Any]


class CommandFailed(Exception):
    pass


def run(*command: str | Path, stdin: str = "") -> str:
    done = subprocess.run(
        command, input=stdin, capture_output=True, text=True, cwd=ROOT, timeout=400, check=False
    )
    if done.returncode:
        raise CommandFailed(f"{' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout


def eventually(check: Callable[[], object], timeout_s: float = 120) -> None:
    """Repeats `check` until it passes; after the timeout its failure is the test's."""
    deadline = time.monotonic() + timeout_s
    while time.monotonic() < deadline:
        try:
            if check():
                return
        except (AssertionError, CommandFailed):
            pass
        time.sleep(1)
    assert check()


def universe(name: str, **spec: object) -> Object:
    return _resource("SpannerUniverse", name, spec)


def zone(name: str, **spec: object) -> Object:
    return _resource("Zone", name, spec)


def _resource(kind: str, name: str, spec: Object) -> Object:
    head = {"apiVersion": "truespan.dev/v1alpha1", "kind": kind, "metadata": {"name": name}}
    return head | ({"spec": spec} if spec else {})


@dataclass(frozen=True)
class Namespace:
    name: str

    def command(self, *arguments: str) -> list[str]:
        return ["kubectl", f"--context={CONTEXT}", f"--namespace={self.name}", *arguments]

    def kubectl(self, *arguments: str, stdin: str = "") -> str:
        return run(*self.command(*arguments), stdin=stdin)

    def helm(self, *arguments: str) -> str:
        return run("helm", f"--kube-context={CONTEXT}", f"--namespace={self.name}", *arguments)

    def apply(self, *manifests: Object) -> None:
        self.kubectl("apply", "--filename=-", stdin=yaml.safe_dump_all(manifests))

    def patch_spec(self, resource: str, **spec: object) -> None:
        self.kubectl("patch", resource, "--type=merge", f"--patch={json.dumps({'spec': spec})}")

    def get(self, *arguments: str) -> Object:
        return json.loads(self.kubectl("get", *arguments, "--output=json"))

    def fetch(self, pod: str, port: int, path: str) -> str:
        if path == "/status":  # Under TLS, the HTTP port does not give it.
            return json.dumps(self.status(pod))
        proxy = f"/api/v1/namespaces/{self.name}/pods/{pod}:{port}/proxy"
        return self.kubectl("get", f"--raw={proxy}{path}")

    def status(self, server: str) -> Object:
        """That server's view of its universe."""
        command = ("truespan", "status", "--endpoint=localhost:15000", "--json")
        return json.loads(self.kubectl("exec", server, "--container=spanserver", "--", *command))

    def uids(self, kinds: str, selector: str = "truespan.dev/universe") -> dict[str, str]:
        items = self.get(kinds, f"--selector={selector}")["items"]
        return {item["metadata"]["name"]: item["metadata"]["uid"] for item in items}

    def expect(
        self, resource: str, condition: str, status: bool, reason: str = "", saying: str = ""
    ) -> None:
        """Waits for a condition that was worked out from the resource's present spec."""

        def check() -> bool:
            live = self.get(resource)
            conditions = {c["type"]: c for c in live.get("status", {}).get("conditions", [])}
            assert condition in conditions
            found = conditions[condition]
            assert found["observedGeneration"] == live["metadata"]["generation"]
            assert found["status"] == str(status), found
            assert not reason or found["reason"] == reason, found
            assert saying in found["message"], found
            return True

        eventually(check, timeout_s=240)

    def expect_whole(self, name: str) -> None:
        self.expect(f"universe/{name}", "Degraded", False)
        self.expect(f"universe/{name}", "Ready", True)

    def expect_settled(self, name: str) -> None:
        self.expect(f"universe/{name}", "Reconciled", True)
        self.expect_whole(name)
        self.expect(f"universe/{name}", "Placed", True)

    @contextlib.contextmanager
    def losing(self, *servers: str) -> Iterator[None]:
        """Keeps the servers down: each one's volume is on a node that takes no new pods."""
        nodes = [self.get("pod", server)["spec"]["nodeName"] for server in servers]
        self.kubectl("cordon", *nodes)
        try:
            self.kubectl("delete", "pod", *servers, "--grace-period=1")
            yield
        finally:
            self.kubectl("uncordon", *nodes)

    @contextlib.contextmanager
    def upgraded(self, *values: str, chart: Path = ROOT / "charts" / OPERATOR) -> Iterator[None]:
        """Runs the operator, whose namespace this is, with other values for a while."""
        upgrade = ("upgrade", OPERATOR, "--reset-values", "--wait")
        try:
            self.helm(*upgrade, str(chart), *(f"--set={value}" for value in values))
            yield
        finally:
            self.helm(*upgrade, f"charts/{OPERATOR}")

    def describe(self) -> str:
        """What someone needs to see when a test has failed."""
        selector = "--selector=app.kubernetes.io/name in (truespan, truespan-operator)"
        views = [
            ("get", "truespan,pods,pvc,pdb", "--output=wide"),
            ("events",),
            ("logs", selector, "--prefix", "--tail=40", "--ignore-errors"),
        ]
        shown = (
            subprocess.run(self.command(*view), capture_output=True, text=True, check=False)
            for view in views
        )
        return "\n".join(done.stdout + done.stderr for done in shown)
