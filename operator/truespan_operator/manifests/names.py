"""The names, labels and ports by which a universe's objects find each other."""

import re
from typing import NamedTuple

from truespan.spec.common import API_VERSION, GROUP
from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object

UNIVERSE_LABEL = f"{GROUP}/universe"
ZONE_LABEL = f"{GROUP}/zone"
COMPONENT_LABEL = "app.kubernetes.io/component"
SPANSERVER = "spanserver"
TIMESLAVE = "timeslave"

CLIENT_PORT = 15000
PEER_PORT = 15001
TIME_PORT = 15002
HTTP_PORT = 15080
TIMESLAVE_HTTP_PORT = 15081

DATA_VOLUME = "data"


def settings_name(universe: SpannerUniverse) -> str:
    return f"{universe.metadata.name}-settings"


def peers_name(universe: SpannerUniverse) -> str:
    return f"{universe.metadata.name}-peers"


def timeslave_name(universe: SpannerUniverse) -> str:
    return f"{universe.metadata.name}-{TIMESLAVE}"


def server_name(zone: str, ordinal: int) -> str:
    return f"{zone}-{ordinal}"


def server_names(servers: dict[str, int]) -> dict[str, str]:
    """Each server's zone, given how many each zone has."""
    return {server_name(zone, n): zone for zone, count in servers.items() for n in range(count)}


class Place(NamedTuple):
    zone: str
    ordinal: int


def place_of(server: str) -> Place | None:
    """None for a name that no StatefulSet gave."""
    found = re.fullmatch(r"(.+)-([0-9]+)", server)
    return Place(found[1], int(found[2])) if found else None


def zone_of(live: Object) -> str:
    return str(live["metadata"]["labels"].get(ZONE_LABEL, ""))


def server_of(claim: Object) -> str:
    return str(claim["metadata"]["name"]).removeprefix(f"{DATA_VOLUME}-")


def claim_name(server: str) -> str:
    return f"{DATA_VOLUME}-{server}"


def server_host(universe: SpannerUniverse, server: str, cluster_domain: str) -> str:
    # The final dot spares each lookup a walk through the search path.
    return f"{server}.{peers_name(universe)}.{universe.metadata.namespace}.svc.{cluster_domain}."


def client_host(universe: SpannerUniverse) -> str:
    return f"{universe.metadata.name}.{universe.metadata.namespace}.svc"


def client_hosts(universe: SpannerUniverse, cluster_domain: str) -> list[str]:
    """Every name by which a pod may call the Service, or one server."""
    name, namespace = universe.metadata.name, universe.metadata.namespace
    scopes = [namespace, f"{namespace}.svc", f"{namespace}.svc.{cluster_domain}"]
    hosts = (name, f"*.{peers_name(universe)}")
    return [name, *(f"{host}.{scope}" for host in hosts for scope in scopes)]


def absolute_endpoint(universe: SpannerUniverse, cluster_domain: str) -> str:
    """The same Service, by a name that takes one lookup and not a walk through the search path."""
    return f"{client_host(universe)}.{cluster_domain}.:{CLIENT_PORT}"


def client_endpoint(universe: SpannerUniverse) -> str:
    return f"{client_host(universe)}:{CLIENT_PORT}"


def selector(universe: SpannerUniverse, component: str, zone: str = "") -> dict[str, str]:
    chosen = {UNIVERSE_LABEL: universe.metadata.name, COMPONENT_LABEL: component}
    return chosen | ({ZONE_LABEL: zone} if zone else {})


def labels(universe: SpannerUniverse, component: str, zone: str = "") -> dict[str, str]:
    return selector(universe, component, zone) | {
        "app.kubernetes.io/name": "truespan",
        "app.kubernetes.io/instance": universe.metadata.name,
        "app.kubernetes.io/managed-by": "truespan-operator",
    }


def owner(universe: SpannerUniverse) -> Object:
    return {
        "apiVersion": API_VERSION,
        "kind": universe.kind,
        "name": universe.metadata.name,
        "uid": universe.metadata.uid,
    }


def owning_universes(live: Object) -> list[str]:
    owners = live["metadata"].get("ownerReferences", [])
    return [owner["uid"] for owner in owners if owner["kind"] == "SpannerUniverse"]


def metadata(universe: SpannerUniverse, name: str, component: str, zone: str = "") -> Object:
    return {
        "name": name,
        "namespace": universe.metadata.namespace,
        "labels": labels(universe, component, zone),
        "ownerReferences": [owner(universe) | {"controller": True}],
    }
