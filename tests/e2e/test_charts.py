import json
from pathlib import Path

import pytest
import yaml

from tests.e2e.cluster import OPERATOR, CommandFailed, Namespace, run
from truespan.spec.manifests import load_manifests


@pytest.mark.parametrize("chart", ["truespan-operator", "truespan-universe"])
def test_the_chart_passes_lint(chart: str) -> None:
    assert "0 chart(s) failed" in run("helm", "lint", "--strict", f"charts/{chart}")


@pytest.mark.parametrize(
    ("chart", "value", "reason"),
    [
        ("truespan-operator", "image.pullPolicy=Sometimes", "pullPolicy"),
        ("truespan-operator", "replicas=-1", "replicas"),
        ("truespan-universe", "zoneDefaults.servers=0", "servers"),
        ("truespan-universe", "universe.imgae=x", "imgae"),
        ("truespan-universe", "zones[0].name=a,zones[1].name=a", "zones names a twice"),
    ],
)
def test_a_wrong_value_is_refused(chart: str, value: str, reason: str) -> None:
    with pytest.raises(CommandFailed, match=f"(?s)Error: .*{reason}"):
        run("helm", "template", f"charts/{chart}", f"--set={value}")


def test_a_zones_own_values_override_the_defaults(tmp_path: Path) -> None:
    values = (
        "--set=zoneDefaults.storage.size=1Gi,zones[0].name=a,zones[0].servers=2,zones[1].name=b"
    )
    rendered = tmp_path / "shop.yaml"
    rendered.write_text(run("helm", "template", "shop", "charts/truespan-universe", values))
    _, zones = load_manifests(rendered)
    assert [(z.metadata.name, z.spec.servers, z.spec.storage.size) for z in zones] == [
        ("shop-a", 2, "1Gi"),
        ("shop-b", 1, "1Gi"),
    ]


@pytest.mark.parametrize(
    "action", ["list secrets", "create pods --subresource=exec", "delete spanneruniverses"]
)
def test_the_operator_has_no_right_that_it_does_not_need(operator: Namespace, action: str) -> None:
    account = f"--as=system:serviceaccount:{operator.name}:{OPERATOR}"
    with pytest.raises(CommandFailed, match=r"\nno\b"):
        operator.kubectl("auth", "can-i", *action.split(), account)


def test_monitoring_is_installed_only_when_asked_for() -> None:
    def rendered(*values: str) -> dict[str, dict]:
        text = run("helm", "template", "charts/truespan-operator", *values)
        return {found["kind"]: found for found in yaml.safe_load_all(text) if found}

    flags = [f"--set=monitoring.{flag}=true" for flag in ("podMonitor", "alerts", "dashboard")]
    plain, monitored = rendered(), rendered(*flags, "--set=monitoring.labels.release=ours")
    assert monitored.keys() - plain.keys() == {"PodMonitor", "PrometheusRule", "ConfigMap"}
    assert monitored["PodMonitor"]["metadata"]["labels"]["release"] == "ours"
    assert monitored["PrometheusRule"]["spec"]["groups"][0]["rules"]
    assert monitored["ConfigMap"]["metadata"]["labels"]["grafana_dashboard"] == "1"
    for name in ("truespan-database.json", "truespan-truetime.json"):
        assert json.loads(monitored["ConfigMap"]["data"][name])["panels"]
