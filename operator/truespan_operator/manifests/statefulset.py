"""A zone's spanservers."""

from truespan.spec.universe import SpannerUniverse
from truespan.spec.zone import Storage, Zone
from truespan_operator.kube import Object
from truespan_operator.manifests import names, pod
from truespan_operator.manifests.sidecar import with_sidecar

DATA_FOLDER = "/var/lib/truespan"


def statefulset(
    universe: SpannerUniverse,
    zone: Zone,
    *,
    servers: int,
    storage: Storage,
    image: str,
    cluster_domain: str,
) -> Object:
    name = zone.metadata.name
    labels = names.labels(universe, names.SPANSERVER, name)
    spec = pod.pod_spec(universe, _spanserver(universe, zone, image, cluster_domain))
    if universe.spec.time.timeslave == "Sidecar":
        spec = with_sidecar(spec, universe, image)
    spec["affinity"] = _apart_from_other_zones(universe, name)
    if zone.spec.node_selector:
        spec["nodeSelector"] = zone.spec.node_selector
    return {
        "apiVersion": "apps/v1",
        "kind": "StatefulSet",
        "metadata": names.metadata(universe, name, names.SPANSERVER, name),
        "spec": {
            "replicas": servers,
            "serviceName": names.peers_name(universe),
            "selector": {"matchLabels": names.selector(universe, names.SPANSERVER, name)},
            # No server is ready without a quorum, so none may wait for another to start.
            "podManagementPolicy": "Parallel",
            # Kubernetes would roll every zone at the same moment.
            "updateStrategy": {"type": "OnDelete"},
            "template": pod.template(universe, labels, spec),
            "volumeClaimTemplates": [_claim_template(labels, storage)],
        },
    }


def storage_of(live: Object) -> Storage:
    claim = live["spec"]["volumeClaimTemplates"][0]["spec"]
    return Storage.model_construct(
        size=claim["resources"]["requests"]["storage"],
        storage_class_name=claim.get("storageClassName"),
    )


def _spanserver(universe: SpannerUniverse, zone: Zone, image: str, cluster_domain: str) -> Object:
    container = pod.container(
        universe,
        image,
        names.SPANSERVER,
        arguments=[
            "--name=$(POD_NAME)",
            f"--zone={zone.metadata.name}",
            f"--replica-type={zone.spec.type}",
            # Not the volume's root, which may hold lost+found.
            f"--data-dir={DATA_FOLDER}/data",
            f"--advertise-host={names.server_host(universe, '$(POD_NAME)', cluster_domain)}",
            f"--port={names.CLIENT_PORT}",
            f"--peer-port={names.PEER_PORT}",
            f"--time-port={names.TIME_PORT}",
        ],
        ports={
            "grpc": names.CLIENT_PORT,
            "peer": names.PEER_PORT,
            "time": names.TIME_PORT,
            "http": names.HTTP_PORT,
        },
        mounts=[
            pod.TIME_MOUNT | {"readOnly": True},
            {"name": names.DATA_VOLUME, "mountPath": DATA_FOLDER},
        ],
    )
    pod_name = {"fieldRef": {"fieldPath": "metadata.name"}}
    container["env"] = [{"name": "POD_NAME", "valueFrom": pod_name}]
    if zone.spec.resources:
        stated = zone.spec.resources.model_dump()
        container["resources"] = {kind: amounts for kind, amounts in stated.items() if amounts}
    return container


def _apart_from_other_zones(universe: SpannerUniverse, zone: str) -> Object:
    """A preference and not a rule, so that a universe also starts on a cluster of one node."""
    others = {
        "matchLabels": names.selector(universe, names.SPANSERVER),
        "matchExpressions": [{"key": names.ZONE_LABEL, "operator": "NotIn", "values": [zone]}],
    }
    terms = [
        {"weight": 100, "podAffinityTerm": {"labelSelector": others, "topologyKey": domain}}
        for domain in ("topology.kubernetes.io/zone", "kubernetes.io/hostname")
    ]
    return {"podAntiAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": terms}}


def _claim_template(labels: dict[str, str], storage: Storage) -> Object:
    spec: Object = {
        "accessModes": ["ReadWriteOnce"],
        "resources": {"requests": {"storage": storage.size}},
    }
    if storage.storage_class_name:
        spec["storageClassName"] = storage.storage_class_name
    return {"metadata": {"name": names.DATA_VOLUME, "labels": labels}, "spec": spec}
