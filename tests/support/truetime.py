"""Watching the time of real servers from outside, and manifests that choose its settings."""

import contextlib
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path

import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support.universe import TIMESLAVE, LocalUniverse, http_get
from truespan.cli.truetime import fetch_time

_MAX_ROUNDS = 10_000


def manifest(folder: Path, zones: str = "abc", **time: object) -> Path:
    def resource(kind: str, name: str, **spec: object) -> dict[str, object]:
        head = {"apiVersion": "truespan.dev/v1alpha1", "kind": kind}
        return head | {"metadata": {"name": name}, "spec": spec}

    resources = [resource("SpannerUniverse", "timed", time=time)]
    resources += [resource("Zone", f"zone-{zone}", universe="timed") for zone in zones]
    (path := folder / "universe.yaml").write_text(yaml.safe_dump_all(resources))
    return path


def metric(http: str, name: str, /, **labels: str) -> float | None:
    for family in text_string_to_metric_families(http_get(http, "/metrics")[1]):
        for sample in family.samples:
            if sample.name == name and sample.labels == labels:
                return sample.value
    return None


def timeslave_http(universe: LocalUniverse) -> str:
    connections = universe.processes()[TIMESLAVE].net_connections()
    [port] = [c.laddr.port for c in connections if c.status == "LISTEN"]
    return f"127.0.0.1:{port}"


@contextlib.contextmanager
def time_holds(universe: LocalUniverse, names: Sequence[str]) -> Iterator[list[int]]:
    """Throughout the block, these servers must have time, and in order. Yields each ε seen."""
    stop, epsilons_ns, failures = threading.Event(), [], []

    def watch() -> None:
        highest_ns = 0
        try:
            for _ in range(_MAX_ROUNDS):
                is_last = stop.wait(0.05)
                for server in (universe.servers[name] for name in names):
                    assert metric(server["http"], "true_time_is_available") == 1, server["name"]
                    now = fetch_time(server["endpoint"])
                    assert not now["unavailable"] and now["latest_ns"] > highest_ns, now
                    highest_ns = max(highest_ns, now["earliest_ns"])
                    epsilons_ns.append(now["epsilon_ns"])
                if is_last:
                    return
        except Exception as error:
            failures.append(error)

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield epsilons_ns
    finally:
        stop.set()
        watcher.join()
    if failures:
        raise failures[0]
