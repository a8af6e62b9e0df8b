"""The Zone resource."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, WithJsonSchema

from truespan.spec.cache import CACHE_MIB, MAX_CACHE_MIB, MIN_CACHE_MIB
from truespan.spec.common import Conditions, Metadata, Model, Name, immutable
from truespan.spec.pods import Marks, NodeRequirement, Toleration

MAX_SERVERS = 100

_NUMBER = r"([0-9]+(\.[0-9]+)?|\.[0-9]+)"
QUANTITY_PATTERN = rf"^{_NUMBER}([KMGTPE]i|[mkMGTPE])?$"
# A size needs its unit: a bare 10 would be ten bytes.
SIZE_PATTERN = r"^[1-9][0-9]*(\.[0-9]+)?[MGTP]i?$"

Quantity = Annotated[
    str,
    Field(pattern=QUANTITY_PATTERN),
    BeforeValidator(lambda value: str(value) if type(value) is int else value),
    WithJsonSchema({"x-kubernetes-int-or-string": True, "pattern": QUANTITY_PATTERN}),
]


class Storage(Model):
    size: Annotated[str, Field(pattern=SIZE_PATTERN, max_length=32)] = "10Gi"
    """The size of each volume, with its unit, such as 10Gi. Raising it grows the volumes
    online, if their class allows that."""
    storage_class_name: Annotated[str, Field(min_length=1, max_length=253)] | None = None
    """The class of each new volume. By default, the cluster's default class."""


class Resources(Model):
    requests: dict[str, Quantity] | None = None
    """What is reserved for each server, such as cpu and memory."""
    limits: dict[str, Quantity] | None = None
    """The most that each server may use."""


class ZoneSpec(Model):
    universe: Annotated[
        Name, Field(json_schema_extra=immutable("a Zone cannot move to another universe"))
    ]
    """The SpannerUniverse, in the same namespace, that this zone belongs to."""
    type: Annotated[
        Literal["read-write", "read-only", "witness"],
        Field(json_schema_extra=immutable("a Zone's type cannot be changed; add another Zone")),
    ] = "read-write"
    """What its replicas do. Read-write ones vote, lead and serve reads. Read-only ones serve reads
    and do not vote. Witnesses vote and store no rows. It cannot be changed."""
    servers: Annotated[int, Field(ge=1, le=MAX_SERVERS)] = 1
    """How many spanservers the zone runs. One is drained before its pod and its volume go."""
    storage: Storage = Storage()
    """The volume that each server gets."""
    resources: Resources | None = None
    """The compute resources of each server."""
    cache_mib: Annotated[int, Field(ge=MIN_CACHE_MIB, le=MAX_CACHE_MIB, alias="cacheMiB")] = (
        CACHE_MIB
    )
    """The memory in which each server keeps the blocks that it reads from its files."""
    node_selector: dict[str, str] | None = None
    """The labels of the nodes that may run this zone, such as topology.kubernetes.io/zone. Without
    it, a universe's zones keep to separate failure domains where the cluster allows."""
    node_affinity: list[NodeRequirement] | None = None
    """Further conditions on the labels of those nodes. All must hold."""
    spread: Literal["Preferred", "Required"] = "Preferred"
    """Whether each server must have a node that no other server of the universe is on."""
    tolerations: list[Toleration] | None = None
    """The taints that its servers, and the timeslaves, put up with."""
    pod_labels: Marks | None = None
    """Labels for its pods, over the universe's."""
    pod_annotations: Marks | None = None
    """Annotations for its pods, over the universe's."""


class ZoneStatus(Model):
    conditions: Conditions = Field(default_factory=list)
    """Ready: every server of the zone is live. Reconciled: what runs is what the spec asks for."""
    observed_generation: int | None = None
    """The generation of the spec that the operator last acted on."""
    servers: int | None = None
    """How many spanservers it runs, which is more than the spec says while some are drained."""
    live_servers: int | None = None
    """How many of them are live."""
    selector: str | None = None
    """The label selector of its pods."""


class Zone(Model):
    """A set of spanservers that may fail together. It holds one replica of each of its groups."""

    api_version: Literal["truespan.dev/v1alpha1"] = "truespan.dev/v1alpha1"
    kind: Literal["Zone"] = "Zone"
    metadata: Metadata
    spec: ZoneSpec
    """What the zone should be."""
    status: ZoneStatus | None = None
    """What the operator last saw."""
