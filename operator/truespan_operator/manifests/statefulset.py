"""A zone's spanservers."""

from truespan.spec.cache import CACHE_MIB
from truespan.spec.universe import SpannerUniverse
from truespan.spec.zone import Storage, Zone
from truespan_operator.kube import Object
from truespan_operator.manifests import names, pod
from truespan_operator.manifests.claim import claim_template, storage_in
from truespan_operator.manifests.network_policy import hides_console
from truespan_operator.manifests.scheduling import scheduling
from truespan_operator.manifests.sidecar import with_sidecar

DATA_FOLDER = "/var/lib/truespan"
_TYPE_FLAG = "--replica-type="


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
    spec |= scheduling(universe, zone)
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
            "template": pod.template(universe, labels, spec, zone),
            "volumeClaimTemplates": [claim_template(labels, storage)],
        },
    }


def storage_of(live: Object) -> Storage:
    return storage_in(live["spec"]["volumeClaimTemplates"][0])


def type_of(live: Object) -> str:
    arguments: list[str] = live["spec"]["template"]["spec"]["containers"][0].get("args", [])
    stated = (each.removeprefix(_TYPE_FLAG) for each in arguments if each.startswith(_TYPE_FLAG))
    return next(stated, "")


def _spanserver(universe: SpannerUniverse, zone: Zone, image: str, cluster_domain: str) -> Object:
    container = pod.container(
        universe,
        image,
        names.SPANSERVER,
        arguments=[
            "--name=$(POD_NAME)",
            f"--zone={zone.metadata.name}",
            _TYPE_FLAG + zone.spec.type,
            # Not the volume's root, which may hold lost+found.
            f"--data-dir={DATA_FOLDER}/data",
            f"--advertise-host={names.server_host(universe, '$(POD_NAME)', cluster_domain)}",
            f"--port={names.CLIENT_PORT}",
            f"--peer-port={names.PEER_PORT}",
            f"--time-port={names.TIME_PORT}",
            *[f"--cache-mib={zone.spec.cache_mib}"] * (zone.spec.cache_mib != CACHE_MIB),
            *["--no-console"] * hides_console(universe),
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
    # It serves until Services have stopped leading to it, or clients would be refused and back off.
    container["lifecycle"] = {"preStop": {"exec": {"command": ["sleep", "2"]}}}
    if zone.spec.resources:
        stated = zone.spec.resources.model_dump()
        container["resources"] = {kind: amounts for kind, amounts in stated.items() if amounts}
    return container
