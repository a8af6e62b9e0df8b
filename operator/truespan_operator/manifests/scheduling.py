"""Which nodes a zone's servers run on."""

from truespan.spec.universe import SpannerUniverse
from truespan.spec.zone import Zone
from truespan_operator.kube import Object
from truespan_operator.manifests import names

_NODE = "kubernetes.io/hostname"
_REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"
_PREFERRED = "preferredDuringSchedulingIgnoredDuringExecution"


def scheduling(universe: SpannerUniverse, zone: Zone) -> Object:
    affinity: Object = {"podAntiAffinity": _apart(universe, zone)}
    if zone.spec.node_affinity:
        rules = [rule.model_dump(exclude_none=True) for rule in zone.spec.node_affinity]
        affinity["nodeAffinity"] = {_REQUIRED: {"nodeSelectorTerms": [{"matchExpressions": rules}]}}
    optional = {"nodeSelector": zone.spec.node_selector, "tolerations": tolerations_of(zone)}
    return {"affinity": affinity} | {key: value for key, value in optional.items() if value}


def tolerations_of(zone: Zone) -> list[Object]:
    stated = (each.model_dump(exclude_none=True) for each in zone.spec.tolerations or ())
    # The API server drops empty text, which would then look like a difference for ever.
    return [{key: value for key, value in each.items() if value != ""} for each in stated]


def _apart(universe: SpannerUniverse, zone: Zone) -> Object:
    """By default only preferences, so that a universe also starts on a cluster of one node."""
    name = zone.metadata.name
    everyone = {"matchLabels": names.selector(universe, names.SPANSERVER)}
    own = {"matchLabels": names.selector(universe, names.SPANSERVER, name)}
    others = everyone | {
        "matchExpressions": [{"key": names.ZONE_LABEL, "operator": "NotIn", "values": [name]}]
    }
    wishes = [(100, others, "topology.kubernetes.io/zone"), (100, others, _NODE), (20, own, _NODE)]
    terms: Object = {
        _PREFERRED: [
            {"weight": weight, "podAffinityTerm": {"labelSelector": pods, "topologyKey": domain}}
            for weight, pods, domain in wishes
        ]
    }
    if zone.spec.spread == "Required":
        terms[_REQUIRED] = [{"labelSelector": everyone, "topologyKey": _NODE}]
    return terms
