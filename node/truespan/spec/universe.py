"""The SpannerUniverse resource."""

from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from truespan.spec.common import Conditions, Metadata, Model, Name, immutable
from truespan.spec.placement import AssignmentSpec, BalancingSpec, Placements, build_policy
from truespan.spec.pods import Marks, ObjectName, SecretReference
from truespan.spec.policy import Policy
from truespan.spec.security import CertificateStatus, SecuritySpec
from truespan.spec.settings import (
    DEFAULT_DRIFT_PPM,
    DEFAULT_POLL_S,
    MASTERS_RULE,
    MAX_ADDED_EPSILON_MS,
    MAX_DRIFT_PPM,
    MAX_POLL_S,
    TimeSettings,
)

_NTP_PORT = 123
_PORT = "([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])"
MASTER_PATTERN = rf"^([A-Za-z0-9][-A-Za-z0-9.]*|\[[0-9A-Fa-f:.]+\])(:{_PORT})?$"
_HAS_MASTERS = "(has(self.source) && self.source == 'Masters')"
_NO_PRIMARY_TO_PREFER = "preferredZone needs the source Primary"
_TIME_RULES = {
    f"{_HAS_MASTERS} == has(self.masters)": MASTERS_RULE,
    f"!{_HAS_MASTERS} || !has(self.preferredZone)": _NO_PRIMARY_TO_PREFER,
}


class TimeSpec(Model):
    model_config = ConfigDict(
        json_schema_extra={
            "x-kubernetes-validations": [
                {"rule": rule, "message": message} for rule, message in _TIME_RULES.items()
            ]
        }
    )

    source: Annotated[
        Literal["Primary", "Masters"],
        Field(json_schema_extra=immutable("a running universe cannot change its source of time")),
    ] = "Primary"
    """Primary: the servers elect one of their own clocks. Masters: each host polls NTP servers.
    It cannot be changed."""
    preferred_zone: Name | None = None
    """The Zone that the operator keeps the primary time server in, while it can."""
    masters: (
        Annotated[
            list[Annotated[str, Field(pattern=MASTER_PATTERN, max_length=260)]],
            Field(min_length=1, max_length=15, json_schema_extra={"x-kubernetes-list-type": "set"}),
        ]
        | None
    ) = None
    """NTP servers backed by GPS or atomic clocks, as HOST or HOST:PORT. A majority must agree, so
    three survive one liar and five survive two."""
    poll_seconds: Annotated[int, Field(ge=1, le=MAX_POLL_S)] = DEFAULT_POLL_S
    """How often the masters are polled. Between polls, uncertainty grows at driftPPM."""
    timeslave: Literal["DaemonSet", "Sidecar"] = "DaemonSet"
    """DaemonSet runs one for each node, and needs a hostPath volume. Sidecar runs one in each
    server's pod, and passes the restricted Pod Security level."""
    added_epsilon_ms: Annotated[int, Field(ge=0, le=MAX_ADDED_EPSILON_MS)] = 0
    """Uncertainty to add to every reading, to rehearse poor clocks. Commits take twice this."""
    drift_ppm: Annotated[int, Field(alias="driftPPM", ge=1, le=MAX_DRIFT_PPM)] = DEFAULT_DRIFT_PPM
    """The most that any host's clock may run fast or slow, in parts per million. Too high a bound
    slows commits; too low a one can put them out of order. Processes read it when they start."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.preferred_zone and self.source != "Primary":
            raise ValueError(_NO_PRIMARY_TO_PREFER)
        self.settings()
        return self

    def settings(self) -> TimeSettings:
        # Two spellings of one master must not get two votes.
        masters = {_with_port(master).lower(): None for master in self.masters or ()}
        return TimeSettings(
            self.drift_ppm, self.source, tuple(masters), self.poll_seconds, self.added_epsilon_ms
        )


def _with_port(master: str) -> str:
    return master if ":" in master.rpartition("]")[2] else f"{master}:{_NTP_PORT}"


class UniverseSpec(Model):
    image: Annotated[str, Field(pattern=r"^\S+$", max_length=512)] | None = None
    """The Truespan image to run. By default, the operator's own at the time when the universe
    first starts: upgrading the operator does not change it."""
    security: SecuritySpec = SecuritySpec()
    """Who may reach it. By default every port that gives data or control needs a certificate."""
    image_pull_policy: Literal["Always", "IfNotPresent", "Never"] = "IfNotPresent"
    """When nodes pull the image."""
    image_pull_secrets: list[SecretReference] | None = None
    """The credentials to pull it with."""
    pod_labels: Marks | None = None
    """Labels for every pod. A change restarts them, one at a time."""
    pod_annotations: Marks | None = None
    """Annotations for every pod. A change restarts them, one at a time."""
    priority_class_name: ObjectName | None = None
    """The PriorityClass of every pod."""
    disruption_budget: bool = True
    """Whether to refuse an eviction that would take a quorum. A group with fewer than three voters
    can spare none, so its nodes drain only with this off."""
    paused: bool = False
    """While true, the operator reports status and changes nothing. The database keeps serving."""
    hibernated: bool = False
    """While true, no pod runs. The volumes are kept."""
    time: TimeSpec = TimeSpec()
    """How TrueTime bounds the error of clocks."""
    volume_reclaim_policy: Literal["Retain", "Delete"] = "Retain"
    """What becomes of the servers' volumes when the universe is deleted. With Retain, applying the
    same resources again brings the data back."""
    placements: Placements = Field(default_factory=list)
    """Named sets of zones for data to live in. Data that is assigned to none is in every zone."""
    assignments: Annotated[list[AssignmentSpec], Field(max_length=1_000)] = Field(
        default_factory=list
    )
    """Which data lives in which placement. Where they overlap, a range beats a table and a table
    beats a database; between equals the later wins."""
    balancing: BalancingSpec = BalancingSpec()
    """When groups split and merge, and how fast data moves."""

    def policy(self, leaving: Iterable[str] = ()) -> Policy:
        """What to hand to the universe, given the names of the servers that are to be drained."""
        return build_policy(self.placements, self.assignments, self.balancing, leaving)


class PlacementStatus(Model):
    groups_changing: int = 0
    """How many groups are gaining or losing replicas."""
    misplaced_ranges: int = 0
    """How many ranges of rows have yet to move to their placement."""
    moving: str | None = None
    """The database whose rows are being copied, and how far that has come."""
    problems: list[str] | None = None
    """What the spec asks for and cannot have. The data concerned stays where it is."""


class UniverseStatus(Model):
    conditions: Conditions = Field(default_factory=list)
    """Ready: a commit would succeed. Degraded: a server or a replica is missing. Reconciled: what
    runs is what the specs ask for. Placed: the data is where the placements say."""
    observed_generation: int | None = None
    """The generation of the spec that the operator last acted on."""
    bootstrapped: bool | None = None
    """Whether the universe has ever been ready."""
    certificates: CertificateStatus | None = None
    """The certificates in use, unless it runs in plain text."""
    endpoint: str | None = None
    """Where clients in the cluster connect, as host:port."""
    image: str | None = None
    """The last image that every server ran, which is used while the spec names none."""
    placement: PlacementStatus | None = None
    """How far the data is from where it should be."""
    zones: int | None = None
    """How many zones it has."""
    servers: int | None = None
    """How many spanservers it should have."""
    live_servers: int | None = None
    """How many spanservers are live."""
    time_primary: str | None = None
    """The spanserver that is the primary time server."""
    time_successor: str | None = None
    """The spanserver that takes over first if the primary time server is lost."""
    time_epoch: int | None = None
    """The epoch of the primary time server. It rises with each new one."""


class SpannerUniverse(Model):
    """One Truespan deployment. Its servers are declared by the Zones that name it."""

    api_version: Literal["truespan.dev/v1alpha1"] = "truespan.dev/v1alpha1"
    kind: Literal["SpannerUniverse"] = "SpannerUniverse"
    metadata: Metadata
    spec: UniverseSpec = UniverseSpec()
    """What the universe should be."""
    status: UniverseStatus | None = None
    """What the operator last saw."""
