"""The chart's alert rules, as Prometheus reads them."""

import re
import subprocess
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
MONITORING = ROOT / "charts/truespan-operator/monitoring"
CASES = Path(__file__).with_name("alert_cases.yaml")
[GROUP] = yaml.safe_load((MONITORING / "alerts.yaml").read_text())["groups"]


def promtool(program, *arguments):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_alert_fires_when_it_should_and_not_before(program):
    promtool(program, "test", "rules", CASES)
    cases = [c for t in yaml.safe_load(CASES.read_text())["tests"] for c in t["alert_rule_test"]]
    tested = {(case["alertname"], "exp_alerts" in case) for case in cases}
    assert tested == {(rule["alert"], fires) for rule in GROUP["rules"] for fires in (False, True)}


def test_they_use_only_metrics_that_the_code_defines():
    source = "".join(path.read_text() for path in ROOT.glob("node/**/*.py"))
    text = " ".join(rule["expr"] for rule in GROUP["rules"])
    names = re.findall(r"\b((?:true_time|truespan|sla_tester)_\w+?)(?:_total|_bucket)?\b", text)
    assert len(names) >= len(GROUP["rules"])
    assert [name for name in names if f'"{name}"' not in source] == []
