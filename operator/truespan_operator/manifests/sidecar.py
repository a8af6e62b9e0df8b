"""A timeslave inside a spanserver's own pod, for namespaces that forbid hostPath volumes."""

from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names, pod


def with_sidecar(spec: Object, universe: SpannerUniverse, image: str) -> Object:
    """Kubernetes starts such a container first and stops it last, so commits can finish."""
    sidecar = pod.timeslave(universe, image, port_name="time-http") | {"restartPolicy": "Always"}
    # The spanserver waits for time by itself, and rides out its timeslave's restart.
    del sidecar["startupProbe"], sidecar["readinessProbe"]
    in_memory = {"name": pod.TIME_MOUNT["name"], "emptyDir": {"medium": "Memory"}}
    volumes = [in_memory if v["name"] == in_memory["name"] else v for v in spec["volumes"]]
    return spec | {"initContainers": [sidecar], "volumes": volumes}


def has_sidecar(live: Object) -> bool:
    return any(c["name"] == names.TIMESLAVE for c in live["spec"].get("initContainers", []))
