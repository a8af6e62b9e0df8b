"""The addresses of a universe."""

from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names


def client_service(universe: SpannerUniverse) -> Object:
    """Leads to any ready server: each is a gateway to the whole database."""
    return _service(universe, universe.metadata.name, {"grpc": names.CLIENT_PORT})


def peer_service(universe: SpannerUniverse) -> Object:
    """Gives each server a name, ready or not: servers get ready by finding each other."""
    ports = {"peer": names.PEER_PORT, "time": names.TIME_PORT, "http": names.HTTP_PORT}
    service = _service(universe, names.peers_name(universe), ports)
    service["spec"] |= {"clusterIP": "None", "publishNotReadyAddresses": True}
    return service


def _service(universe: SpannerUniverse, name: str, ports: dict[str, int]) -> Object:
    return {
        "apiVersion": "v1",
        "kind": "Service",
        "metadata": names.metadata(universe, name, names.SPANSERVER),
        "spec": {
            "selector": names.selector(universe, names.SPANSERVER),
            "ports": [
                {"name": use, "port": port, "targetPort": use} for use, port in ports.items()
            ],
        },
    }
