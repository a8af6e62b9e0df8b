"""A universe's timeslaves: one on each node that may run a spanserver."""

from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names, pod


def daemonset(
    universe: SpannerUniverse,
    *,
    image: str,
    node_selectors: list[dict[str, str]],
    tolerations: list[Object],
) -> Object:
    container = pod.timeslave(universe, image)
    spec = pod.pod_spec(universe, container)
    spec["initContainers"] = [_take_time_folder(container)]
    template = pod.template(universe, names.labels(universe, names.TIMESLAVE), spec)
    # After the digest: a new zone is no reason to restart the other zones' timeslaves.
    template["spec"] |= _on_nodes(node_selectors) | _tolerating(tolerations)
    return {
        "apiVersion": "apps/v1",
        "kind": "DaemonSet",
        "metadata": names.metadata(universe, names.timeslave_name(universe), names.TIMESLAVE),
        "spec": {
            "selector": {"matchLabels": names.selector(universe, names.TIMESLAVE)},
            "updateStrategy": {"type": "OnDelete"},
            "template": template,
        },
    }


def _take_time_folder(timeslave: Object) -> Object:
    """The kubelet makes a hostPath folder as root, and fsGroup does not apply to it."""
    return {
        "name": "take-time-folder",
        "image": timeslave["image"],
        "imagePullPolicy": timeslave["imagePullPolicy"],
        "command": ["chown", f"{pod.USER_ID}:{pod.USER_ID}", pod.TIME_FOLDER],
        "volumeMounts": [pod.TIME_MOUNT],
        "resources": pod.TIMESLAVE_RESOURCES,
        "securityContext": pod.CONFINED
        | {
            "runAsNonRoot": False,
            "runAsUser": 0,
            "capabilities": {"drop": ["ALL"], "add": ["CHOWN"]},
        },
    }


def _tolerating(tolerations: list[Object]) -> Object:
    """With no time limit: a timeslave should be the last to leave a node."""
    lasting = {
        tuple(sorted(item for item in each.items() if item[0] != "tolerationSeconds"))
        for each in tolerations
        # Kubernetes adds these to every pod by itself.
        if each.get("key") not in ("node.kubernetes.io/not-ready", "node.kubernetes.io/unreachable")
    }
    return {"tolerations": [dict(each) for each in sorted(lasting)]} if lasting else {}


def _on_nodes(selectors: list[dict[str, str]]) -> Object:
    """Nodes that match any of the selectors. An empty selector matches every node."""
    if not selectors or not all(selectors):
        return {}
    terms = [
        {"matchExpressions": [{"key": k, "operator": "In", "values": [v]} for k, v in selector]}
        for selector in sorted({tuple(sorted(selector.items())) for selector in selectors})
    ]
    required = {"requiredDuringSchedulingIgnoredDuringExecution": {"nodeSelectorTerms": terms}}
    return {"affinity": {"nodeAffinity": required}}
