"""What the pods of spanservers and timeslaves have in common."""

from truespan.spec.universe import SpannerUniverse, UniverseSpec
from truespan.spec.zone import Zone, ZoneSpec
from truespan_operator.kube import Object
from truespan_operator.manifests import names
from truespan_operator.manifests.digest import INPUTS_ANNOTATION, stamped
from truespan_operator.manifests.network_policy import hides_console
from truespan_operator.manifests.tls import secured

# The Dockerfile's user.
USER_ID = 10001

SETTINGS_FOLDER = "/etc/truespan"
SETTINGS_FILE = "settings.json"
TIME_FOLDER = "/run/truespan"
TIME_MOUNT = {"name": "time", "mountPath": TIME_FOLDER}

TIMESLAVE_RESOURCES = {"requests": {"cpu": "20m", "memory": "64Mi"}}

# Fields of the specs that no pod depends on, and three that `template` counts in its own way.
_NO_RESTART = {
    *("servers", "storage", "volume_reclaim_policy", "placements", "assignments", "balancing"),
    *("disruption_budget", "paused", "hibernated", "security", "image", "time"),
}

UNPRIVILEGED = {
    "runAsNonRoot": True,
    "runAsUser": USER_ID,
    "runAsGroup": USER_ID,
    "fsGroup": USER_ID,
    "fsGroupChangePolicy": "OnRootMismatch",
    "seccompProfile": {"type": "RuntimeDefault"},
}
CONFINED = {
    "allowPrivilegeEscalation": False,
    "readOnlyRootFilesystem": True,
    "capabilities": {"drop": ["ALL"]},
}


def container(
    universe: SpannerUniverse,
    image: str,
    role: str,
    *,
    arguments: list[str],
    ports: dict[str, int],
    mounts: list[Object],
    http: str = "http",
) -> Object:
    """A container that runs `truespan ROLE`. Its probes go to its HTTP port."""
    return {
        "name": role,
        "image": image,
        "imagePullPolicy": universe.spec.image_pull_policy,
        "command": ["truespan", role],
        "args": [
            f"--settings={SETTINGS_FOLDER}/{SETTINGS_FILE}",
            f"--time-segment={TIME_FOLDER}/segment",
            "--bind=0.0.0.0",
            f"--http-port={ports[http]}",
            *arguments,
        ],
        "ports": [{"name": name, "containerPort": port} for name, port in ports.items()],
        "volumeMounts": [
            {"name": "settings", "mountPath": SETTINGS_FOLDER, "readOnly": True},
            *mounts,
        ],
        # Recovering a large store may take minutes, and a restart would only begin it again.
        "startupProbe": _probe(http, "/healthz", period_s=2, failures=900),
        "livenessProbe": _probe(http, "/healthz", period_s=10, failures=6),
        "readinessProbe": _probe(http, "/readyz", period_s=2, failures=3),
        "securityContext": CONFINED,
        "terminationMessagePolicy": "FallbackToLogsOnError",
    }


def timeslave(universe: SpannerUniverse, image: str, port_name: str = "http") -> Object:
    ports = {port_name: names.TIMESLAVE_HTTP_PORT}
    bare = container(
        universe,
        image,
        names.TIMESLAVE,
        arguments=[],
        ports=ports,
        mounts=[TIME_MOUNT],
        http=port_name,
    )
    return bare | {"resources": TIMESLAVE_RESOURCES}


def pod_spec(universe: SpannerUniverse, main: Object) -> Object:
    # By uid, so that no universe ever reads the time of another, or of its own namesake.
    time_on_host = f"/run/truespan/{universe.metadata.uid}"
    return {
        "containers": [main],
        "volumes": [
            {"name": "settings", "configMap": {"name": names.settings_name(universe)}},
            {"name": "time", "hostPath": {"path": time_on_host, "type": "DirectoryOrCreate"}},
        ],
        "securityContext": UNPRIVILEGED,
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
    }


def template(
    universe: SpannerUniverse, labels: dict[str, str], spec: Object, zone: Zone | None = None
) -> Object:
    """With the two digests by which `is_outdated` tells whether a pod has to restart."""
    spec = secured(universe, spec)
    owners: list[UniverseSpec | ZoneSpec] = [universe.spec, *([zone.spec] if zone else [])]
    metadata = {
        "labels": {k: v for each in owners for k, v in (each.pod_labels or {}).items()} | labels,
        "annotations": {k: v for each in owners for k, v in (each.pod_annotations or {}).items()},
    }
    if secrets := universe.spec.image_pull_secrets:
        spec = spec | {"imagePullSecrets": [secret.model_dump() for secret in secrets]}
    if universe.spec.priority_class_name:
        spec = spec | {"priorityClassName": universe.spec.priority_class_name}
    # Without defaults, so that an operator that knows more fields asks for no restart.
    asked = [each.model_dump(exclude=_NO_RESTART, exclude_defaults=True) for each in owners]
    # Time settings are read only at the start.
    time = universe.spec.time.model_dump(exclude={"preferred_zone"}, exclude_defaults=True)
    bare = {"metadata": metadata, "spec": spec}
    inputs = {"specs": asked, "time": time, "image": spec["containers"][0]["image"]}
    if hides_console(universe):
        inputs["hides_console"] = True
    return stamped(stamped(bare, of=bare | {"time": time}), of=inputs, key=INPUTS_ANNOTATION)


def _probe(port: str, path: str, period_s: int, failures: int) -> Object:
    return {
        "httpGet": {"path": path, "port": port},
        "periodSeconds": period_s,
        "timeoutSeconds": 5,
        "failureThreshold": failures,
    }
