"""The chart's alert rules and dashboard, as Prometheus reads them."""

import json
import re
import subprocess
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]
MONITORING = ROOT / "charts/truespan-operator/monitoring"
CASES = Path(__file__).with_name("alert_cases.yaml")
[GROUP] = yaml.safe_load((MONITORING / "alerts.yaml").read_text())["groups"]
PANELS = json.loads((MONITORING / "truetime-dashboard.json").read_text())["panels"]
QUERIES = [target["expr"] for panel in PANELS for target in panel["targets"]]


def promtool(program, *arguments):
    done = subprocess.run([program("promtool"), *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_each_alert_fires_when_it_should_and_not_before(program):
    promtool(program, "test", "rules", CASES)
    cases = [c for t in yaml.safe_load(CASES.read_text())["tests"] for c in t["alert_rule_test"]]
    tested = {(case["alertname"], "exp_alerts" in case) for case in cases}
    assert tested == {(rule["alert"], fires) for rule in GROUP["rules"] for fires in (False, True)}


def test_every_query_of_the_dashboard_is_valid(program, tmp_path):
    queries = [query.replace("$__rate_interval", "1m") for query in QUERIES]
    rules = [{"record": f"query_{n}", "expr": query} for n, query in enumerate(queries)]
    (tmp_path / "rules").write_text(yaml.safe_dump({"groups": [{"name": "all", "rules": rules}]}))
    promtool(program, "check", "rules", tmp_path / "rules")


def test_they_use_only_metrics_that_the_code_defines():
    source = "".join(path.read_text() for path in ROOT.glob("node/**/*.py"))
    text = " ".join(QUERIES + [rule["expr"] for rule in GROUP["rules"]])
    names = re.findall(r"\b((?:true_time|truespan|sla_tester)_\w+?)(?:_total|_bucket)?\b", text)
    assert len(names) > 10
    assert [name for name in names if f'"{name}"' not in source] == []
