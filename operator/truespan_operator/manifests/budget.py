"""A universe's PodDisruptionBudget."""

from truespan.spec.common import GROUP
from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names

_SPARE_ANNOTATION = f"{GROUP}/spare-servers"


def budget(
    universe: SpannerUniverse, servers: int, *, spare: int = 0, except_zone: str = ""
) -> Object:
    selector: Object = {"matchLabels": names.selector(universe, names.SPANSERVER)}
    if except_zone:
        others = {"key": names.ZONE_LABEL, "operator": "NotIn", "values": [except_zone]}
        selector["matchExpressions"] = [others]
    metadata = names.metadata(universe, f"{universe.metadata.name}-servers", names.SPANSERVER)
    return {
        "apiVersion": "policy/v1",
        "kind": "PodDisruptionBudget",
        "metadata": metadata | {"annotations": {_SPARE_ANNOTATION: str(spare)}},
        "spec": {
            "selector": selector,
            # maxUnavailable would overlook a StatefulSet whose only pod is gone.
            "minAvailable": servers - spare,
            "unhealthyPodEvictionPolicy": "AlwaysAllow",
        },
    }


def allows_one(manifest: Object) -> bool:
    return bool(manifest["metadata"].get("annotations", {}).get(_SPARE_ANNOTATION) == "1")
