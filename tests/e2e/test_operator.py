"""The operator's own installation. Each test leaves it as it found it."""

import contextlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path

import pytest

from tests.e2e.cluster import OPERATOR, ROOT, CommandFailed, Namespace, eventually, universe

COPIES = f"app.kubernetes.io/name={OPERATOR}"


def leader(namespace: Namespace) -> str | None:
    return namespace.get(f"lease/{OPERATOR}")["spec"].get("holderIdentity")


def test_helm_test_passes(operator: Namespace) -> None:
    assert "is at work" in operator.helm("test", OPERATOR, "--logs")


@pytest.mark.full
def test_helm_upgrade_upgrades_every_definition(operator: Namespace, tmp_path: Path) -> None:
    chart = shutil.copytree(ROOT / "charts" / OPERATOR, tmp_path / OPERATOR)
    for path in (chart / "files").glob("*.yaml"):
        path.write_text(path.read_text().replace("categories:\n", "categories:\n    - newer\n"))

    def are_newer() -> list[bool]:
        names = [f"{path.stem}.truespan.dev" for path in (ROOT / "crds").glob("*.yaml")]
        return ["newer" in operator.get("crd", n)["spec"]["names"]["categories"] for n in names]

    with operator.upgraded(chart=chart):
        assert all(are_newer())
    assert not any(are_newer())


@pytest.mark.full
def test_two_copies_in_one_namespace_take_turns_and_see_no_other(
    operator: Namespace, namespace: Namespace, shared_namespace: Namespace
) -> None:
    with operator.upgraded(f"watchNamespace={namespace.name}", "replicas=2"):
        eventually(lambda: len(operator.uids("pods", COPIES)) == 2)
        shared_namespace.apply(universe("unseen"))
        namespace.apply(universe("seen"))
        namespace.expect("universe/seen", "Ready", False, "NoZones")
        operator.helm("test", OPERATOR)

        first = leader(namespace)
        (second,) = operator.uids("pods", COPIES).keys() - {first}
        assert "api_requests_total{" not in operator.fetch(second, 8080, "/metrics")
        operator.kubectl("delete", "pod", first)
        namespace.patch_spec("universe/seen", paused=True)
        namespace.expect("universe/seen", "Reconciled", False, "Paused")
        assert leader(namespace) != first

        assert "status" not in shared_namespace.get("universe/unseen")
        account = f"--as=system:serviceaccount:{operator.name}:{OPERATOR}"
        with pytest.raises(CommandFailed, match=r"\nno\b"):
            shared_namespace.kubectl("auth", "can-i", "list", "pods", account)
    shared_namespace.expect("universe/unseen", "Ready", False, "NoZones")


@contextlib.contextmanager
def unable_to_watch_universes(operator: Namespace) -> Iterator[None]:
    def allow(rules: list) -> None:
        operator.kubectl("patch", f"clusterrole/{OPERATOR}", "-p", json.dumps({"rules": rules}))

    rules = operator.get(f"clusterrole/{OPERATOR}")["rules"]
    allow(
        [
            rule | {"verbs": [verb for verb in rule["verbs"] if verb != "watch"]}
            if "spanneruniverses" in rule["resources"]
            else rule
            for rule in rules
        ]
    )
    try:
        operator.kubectl("delete", "pods", f"--selector={COPIES}")
        yield
    finally:
        allow(rules)
        operator.kubectl("delete", "pods", f"--selector={COPIES}")


@pytest.mark.full
def test_trap_16_a_dead_watch_does_not_leave_the_operator_green(
    operator: Namespace, namespace: Namespace
) -> None:
    def is_restarted() -> bool:
        (pod,) = operator.get("pods", f"--selector={COPIES}")["items"]
        return pod["status"]["containerStatuses"][0]["restartCount"] > 0

    with unable_to_watch_universes(operator):
        eventually(lambda: leader(operator) in operator.uids("pods", COPIES))
        operator.kubectl("rollout", "status", f"deployment/{OPERATOR}")
        namespace.apply(universe("unheard"))
        eventually(is_restarted, timeout_s=150)
        print(operator.kubectl("logs", f"--selector={COPIES}", "--previous", "--tail=5"))
    namespace.expect("universe/unheard", "Ready", False, "NoZones")
