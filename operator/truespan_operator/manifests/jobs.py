"""The Jobs and CronJobs that run `truespan backup` and `truespan restore`."""

from truespan.security.roles import Role
from truespan.spec.backup import BackupLocation, SpannerBackup, SpannerRestore
from truespan.spec.common import API_VERSION, GROUP
from truespan.spec.universe import SpannerUniverse
from truespan_operator.kube import Object
from truespan_operator.manifests import names, pod
from truespan_operator.manifests.digest import stamped
from truespan_operator.manifests.tls import secured

Copy = SpannerBackup | SpannerRestore

# Not the universe's own label: these pods are no part of it.
CLIENT_LABEL = f"{GROUP}/client-of"
OWNER_LABEL = f"{GROUP}/owner-uid"

_VOLUME_FOLDER = "/backups"
_RETRIES = 3
_KEYS = {"AWS_ACCESS_KEY_ID": False, "AWS_SECRET_ACCESS_KEY": False, "AWS_SESSION_TOKEN": True}


def job(copy: Copy, universe: SpannerUniverse, image: str, cluster_domain: str) -> Object:
    metadata = _metadata(copy, f"{copy.metadata.name}-{_verb(copy)}")
    spec = _job_spec(copy, universe, image, cluster_domain)
    return {"apiVersion": "batch/v1", "kind": "Job", "metadata": metadata, "spec": spec}


def cron_job(
    backup: SpannerBackup, universe: SpannerUniverse, image: str, cluster_domain: str
) -> Object:
    template = {
        "metadata": {"labels": _labels(backup)},
        "spec": _job_spec(backup, universe, image, cluster_domain),
    }
    spec = {
        "schedule": backup.spec.schedule,
        "timeZone": backup.spec.time_zone,
        "suspend": backup.spec.suspend or universe.spec.hibernated,
        "concurrencyPolicy": "Forbid",
        # The controller gives up on a schedule that it has missed too often, unless this is set.
        "startingDeadlineSeconds": 3600,
        "successfulJobsHistoryLimit": 1,
        "failedJobsHistoryLimit": 1,
        "jobTemplate": stamped(template),
    }
    metadata = _metadata(backup, backup.metadata.name)
    return stamped(
        {"apiVersion": "batch/v1", "kind": "CronJob", "metadata": metadata, "spec": spec}
    )


def _verb(copy: Copy) -> str:
    return "backup" if isinstance(copy, SpannerBackup) else "restore"


def _labels(copy: Copy) -> dict[str, str]:
    return {
        CLIENT_LABEL: copy.spec.universe,
        OWNER_LABEL: copy.metadata.uid,
        names.COMPONENT_LABEL: _verb(copy),
        "app.kubernetes.io/name": "truespan",
        "app.kubernetes.io/managed-by": "truespan-operator",
    }


def _metadata(copy: Copy, name: str) -> Object:
    owner = {"apiVersion": API_VERSION, "kind": copy.kind, "controller": True}
    return {
        "name": name,
        "namespace": copy.metadata.namespace,
        "labels": _labels(copy),
        "ownerReferences": [owner | copy.metadata.model_dump(include={"name", "uid"})],
    }


def _job_spec(copy: Copy, universe: SpannerUniverse, image: str, cluster_domain: str) -> Object:
    placing = copy.spec.pod.model_dump(exclude_none=True) if copy.spec.pod else {}
    container = {
        "name": _verb(copy),
        "image": image,
        "imagePullPolicy": universe.spec.image_pull_policy,
        "command": ["truespan", _verb(copy)],
        "args": [
            f"--endpoint={names.absolute_endpoint(universe, cluster_domain)}",
            "--result-file=/dev/termination-log",
            *map(_literal, _arguments(copy)),
        ],
        "resources": placing.pop("resources", {}),
        "securityContext": pod.CONFINED,
        "terminationMessagePolicy": "FallbackToLogsOnError",
    }
    spec = placing | {
        "containers": [container],
        "restartPolicy": "Never",
        "securityContext": pod.UNPRIVILEGED,
        "automountServiceAccountToken": False,
        "enableServiceLinks": False,
    }
    if secrets := universe.spec.image_pull_secrets:
        spec["imagePullSecrets"] = [secret.model_dump() for secret in secrets]
    if volume := copy.spec.location.volume:
        is_restore = isinstance(copy, SpannerRestore)
        mount = {"name": "backups", "mountPath": _VOLUME_FOLDER}
        container["volumeMounts"] = [mount | ({"readOnly": True} if is_restore else {})]
        claim = {"claimName": volume.claim_name}
        spec["volumes"] = [{"name": "backups", "persistentVolumeClaim": claim}]
    else:
        container["env"] = _s3_environment(copy.spec.location)
    role = Role.READER if isinstance(copy, SpannerBackup) else Role.ADMIN
    template = {"metadata": {"labels": _labels(copy)}, "spec": secured(universe, spec, role)}
    return {"backoffLimit": _RETRIES, "template": template}


def _arguments(copy: Copy) -> list[str]:
    """Both are safe to run again: a backup takes a new folder, and a restore knows its own work."""
    volume, s3 = copy.spec.location.volume, copy.spec.location.s3
    where = f"{_VOLUME_FOLDER}/{volume.path}" if volume else s3.url if s3 else ""
    if isinstance(copy, SpannerRestore):
        return ["--latest", f"--request-id={copy.metadata.uid}", where, copy.spec.database]
    options = {"keep": copy.spec.keep, "at": copy.spec.at}
    flags = (f"--{name}={value}" for name, value in options.items() if value)
    return ["--series", *flags, copy.spec.database, where]


def _s3_environment(location: BackupLocation) -> list[Object]:
    s3 = location.s3
    assert s3
    plain = {"AWS_ENDPOINT_URL": s3.endpoint, "AWS_DEFAULT_REGION": s3.region}
    variables: list[Object] = [
        {"name": name, "value": _literal(value)} for name, value in plain.items() if value
    ]
    for key, is_optional in _KEYS.items():
        reference = {"name": s3.secret_name, "key": key, "optional": is_optional}
        variables.append({"name": key, "valueFrom": {"secretKeyRef": reference}})
    return variables


def _literal(text: str) -> str:
    """Kubernetes would put a variable, which may be a secret, in place of $(NAME)."""
    return text.replace("$", "$$")
