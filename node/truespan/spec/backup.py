"""The SpannerBackup and SpannerRestore resources."""

from typing import Annotated, Any, Literal

from pydantic import Field

from truespan.spec.common import Conditions, Metadata, Model, Name
from truespan.spec.database import DatabaseName
from truespan.spec.pods import ObjectName, Toleration
from truespan.spec.zone import Resources

_STEP = r"[A-Za-z0-9_][A-Za-z0-9_.-]*"


def _rules(*rules: tuple[str, str]) -> dict[str, Any]:
    return {"x-kubernetes-validations": [{"rule": rule, "message": text} for rule, text in rules]}


class VolumeLocation(Model):
    claim_name: ObjectName
    """A PersistentVolumeClaim in the same namespace. The operator never deletes it."""
    path: Annotated[str, Field(pattern=rf"^{_STEP}(/{_STEP})*$", max_length=512)]
    """A folder in the volume, with no leading slash."""


class S3Location(Model):
    url: Annotated[str, Field(pattern=r"^s3://[A-Za-z0-9._-]+(/[^?]*)?$", max_length=900)]
    """s3://BUCKET/PATH. The bucket must exist."""
    secret_name: ObjectName
    """A Secret with AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and, if needed, AWS_SESSION_TOKEN."""
    endpoint: Annotated[str, Field(pattern=r"^https?://\S+$", max_length=512)] | None = None
    """The service's URL, unless it is Amazon's."""
    region: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$", max_length=64)] | None = None
    """The bucket's region, if the service needs one."""


class BackupLocation(Model):
    volume: VolumeLocation | None = None
    """A folder in a volume."""
    s3: Annotated[S3Location | None, Field(alias="s3")] = None
    """A prefix in S3-compatible storage."""


OneLocation = Annotated[
    BackupLocation,
    Field(json_schema_extra=_rules(("has(self.volume) != has(self.s3)", "give volume or s3"))),
]


class JobPod(Model):
    resources: Resources | None = None
    """The compute resources of the pod."""
    node_selector: dict[str, str] | None = None
    """The labels of the nodes that may run it."""
    tolerations: list[Toleration] | None = None
    """The taints that it tolerates."""


class BackupSpec(Model):
    universe: Name
    """The SpannerUniverse, in the same namespace, that holds the database."""
    database: DatabaseName
    """Its name in the default instance, or projects/P/instances/I/databases/D."""
    location: OneLocation
    """Where the series of backups is. Each gets a folder there, named for its timestamp."""
    schedule: Annotated[str, Field(min_length=1, max_length=128)] | None = None
    """When to back up, as a CronJob's schedule. Without one, a single backup is made at once."""
    time_zone: Annotated[str, Field(min_length=1, max_length=64)] = "Etc/UTC"
    """The time zone of the schedule."""
    suspend: bool = False
    """While true, the schedule starts no backup."""
    keep: Annotated[int, Field(ge=1)] | None = None
    """Once a backup has been made and read back, all but this many of the newest are removed. By
    default all are kept."""
    at: Annotated[str, Field(max_length=40, json_schema_extra={"format": "date-time"})] | None = (
        None
    )
    """For a single backup: the time, inside the retention, to copy the database as of."""
    pod: JobPod | None = None
    """Where and how the work runs."""


class Copied(Model):
    location: str
    """Where the backup is. A volume is mounted at /backups."""
    timestamp: str
    """The time that it shows the database as of."""
    rows: int
    """How many rows it has."""
    size_bytes: int
    """The size of their files."""


class CopyStatus(Model):
    conditions: Conditions = Field(default_factory=list)
    """Ready: the work is done or, on a schedule, nothing has failed since the last success."""
    backup: Copied | None = None
    """The backup that was last made, or restored."""


_BACKUP_RULES = _rules(
    (
        "has(oldSelf.schedule) ? has(self.schedule) : self == oldSelf",
        "a backup with no schedule cannot be changed, nor can a schedule be removed",
    ),
    ("!(has(self.schedule) && has(self.at))", "at is for a backup with no schedule"),
    ("has(self.schedule) || !self.suspend", "suspend is for a backup with a schedule"),
)


class SpannerBackup(Model):
    """Backs a database up, once or on a schedule. Deleting it leaves the backups."""

    api_version: Literal["truespan.dev/v1alpha1"] = "truespan.dev/v1alpha1"
    kind: Literal["SpannerBackup"] = "SpannerBackup"
    metadata: Metadata
    spec: Annotated[BackupSpec, Field(json_schema_extra=_BACKUP_RULES)]
    """What to back up, where to and when."""
    status: CopyStatus | None = None
    """What the operator last saw."""


class RestoreSpec(Model):
    universe: Name
    """The SpannerUniverse, in the same namespace, to restore into."""
    database: DatabaseName
    """The name of the new database. One that exists is never overwritten."""
    location: OneLocation
    """One backup, or a series, of which the newest is taken."""
    pod: JobPod | None = None
    """Where and how the work runs."""


_RESTORE_RULES = _rules(("self == oldSelf", "a restore cannot be changed; create another"))


class SpannerRestore(Model):
    """Makes a new database from a backup, once. Deleting it leaves the database."""

    api_version: Literal["truespan.dev/v1alpha1"] = "truespan.dev/v1alpha1"
    kind: Literal["SpannerRestore"] = "SpannerRestore"
    metadata: Metadata
    spec: Annotated[RestoreSpec, Field(json_schema_extra=_RESTORE_RULES)]
    """What to restore, and where to."""
    status: CopyStatus | None = None
    """What the operator last saw."""
