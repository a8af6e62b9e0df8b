"""Every query of the chart's dashboards, put to a Prometheus that scrapes running universes."""

import json
import math
import re
import subprocess
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from tests.debian.chrony import Masters, on_masters
from tests.support.truetime import timeslave_http
from tests.support.universe import TRUESPAN, LocalUniverse, eventually, free_ports, http_get

MONITORING = Path(__file__).parents[2] / "charts/truespan-operator/monitoring"
DASHBOARDS = {path.stem: json.loads(path.read_text()) for path in MONITORING.glob("*.json")}
TARGETS = [
    pytest.param(target, id=f"{name}: {panel['title']} {target['refId']}")
    for name, dashboard in sorted(DASHBOARDS.items())
    for panel in dashboard["panels"]
    for target in panel["targets"]
]


def targets_of(universe, name):
    """With the labels that the chart's PodMonitor gives."""
    pods = [(pod, "spanserver", server["http"]) for pod, server in universe.servers.items()]
    labels = {"namespace": "test", "universe": name}
    return [
        {"targets": [http], "labels": labels | {"pod": pod, "container": container}}
        for pod, container, http in [*pods, ("host", "timeslave", timeslave_http(universe))]
    ]


def started(stack, *command):
    process = stack.enter_context(subprocess.Popen(list(map(str, command))))
    stack.callback(process.terminate)


@pytest.fixture(scope="module")
def ask(program, tmp_path_factory):
    """One universe is busy, and the other has time masters, of which one lies."""
    new_folder, address = lambda: tmp_path_factory.mktemp("scraped"), f"127.0.0.1:{free_ports(1)}"
    with ExitStack() as stack:
        busy = stack.enter_context(LocalUniverse(new_folder()))
        masters = Masters(program("chronyd"), new_folder(), stack)
        timed = stack.enter_context(on_masters(new_folder(), masters, zones="a"))
        job = {"job_name": "pods", "scrape_interval": "1s"}
        job["static_configs"] = targets_of(busy, "busy") + targets_of(timed, "timed")
        (config := new_folder() / "config").write_text(yaml.safe_dump({"scrape_configs": [job]}))
        flags = f"--config.file={config}", f"--storage.tsdb.path={new_folder()}"
        started(stack, program("prometheus"), *flags, f"--web.listen-address={address}")
        endpoints = (f"--endpoint={each}" for each in busy.endpoints)
        started(stack, *TRUESPAN, "verify", "--seconds=150", "--clients=3", *endpoints)

        def series(query, universe):
            query = query.replace("$namespace", "test").replace("$universe", universe)
            asked = urlencode({"query": query.replace("$__rate_interval", "1m")})
            try:
                code, body = http_get(address, f"/api/v1/query?{asked}")
            except ConnectionError:
                return []
            assert code in (200, 503), body
            found = json.loads(body)["data"]["result"] if code == 200 else []
            return [each["metric"] for each in found if math.isfinite(float(each["value"][1]))]

        yield series


@pytest.mark.parametrize("target", TARGETS)
def test_a_panel_has_numbers_and_the_labels_that_its_legend_names(ask, target):
    universe = "timed" if "true_time_master" in target["expr"] else "busy"
    found = eventually(lambda: ask(target["expr"], universe), "a number", 40)
    for labels in found:
        assert set(re.findall(r"{{(\w+)}}", target["legendFormat"])) <= labels.keys()
    assert ask(target["expr"], "another") == []


@pytest.mark.parametrize("name", DASHBOARDS)
def test_its_menus_offer_the_namespace_and_the_universes(ask, name):
    offered = {"namespace": {"test"}, "universe": {"busy", "timed"}}
    for menu in DASHBOARDS[name]["templating"]["list"][1:]:
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", menu["query"]).groups()
        assert {each[label] for each in ask(selector, "")} == offered.pop(menu["name"])
    assert not offered
