"""Which pods may reach a universe's ports."""

from truespan.spec.security import NetworkPolicySpec
from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names

_OPERATORS = {
    "namespaceSelector": {},
    "podSelector": {"matchLabels": {"app.kubernetes.io/name": "truespan-operator"}},
}


def network_policy(universe: SpannerUniverse, spec: NetworkPolicySpec) -> Object:
    components = [names.SPANSERVER, names.TIMESLAVE]
    members = {
        "matchLabels": {names.UNIVERSE_LABEL: universe.metadata.name},
        "matchExpressions": [_one_of(names.COMPONENT_LABEL, components)],
    }
    namespaces = sorted({universe.metadata.namespace, *spec.client_namespaces})
    clients = {"matchExpressions": [_one_of("kubernetes.io/metadata.name", namespaces)]}
    rules = [
        _ports(names.PEER_PORT, names.TIME_PORT) | {"from": [{"podSelector": members}]},
        _ports(names.CLIENT_PORT) | {"from": [{"namespaceSelector": clients}, _OPERATORS]},
        # Prometheus may be anywhere.
        _ports(names.HTTP_PORT, names.TIMESLAVE_HTTP_PORT),
    ]
    return {
        "apiVersion": "networking.k8s.io/v1",
        "kind": "NetworkPolicy",
        "metadata": names.metadata(universe, universe.metadata.name, "network"),
        "spec": {"podSelector": members, "policyTypes": ["Ingress"], "ingress": rules},
    }


def hides_console(universe: SpannerUniverse) -> bool:
    """Without TLS only the policy guards the data, and it leaves the HTTP port open."""
    security = universe.spec.security
    return security.plain_text and security.network_policy is not None


def _ports(*ports: int) -> Object:
    return {"ports": [{"port": port} for port in ports]}


def _one_of(label: str, values: list[str]) -> Object:
    return {"key": label, "operator": "In", "values": values}
