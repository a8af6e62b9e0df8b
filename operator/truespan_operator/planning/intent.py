"""What a reconcile means to do. The planners fill it in, and the steps carry it out."""

from dataclasses import dataclass, field
from typing import NamedTuple

from truespan.spec.policy import Policy
from truespan.spec.security import CertificateStatus
from truespan_operator.kube import Object


@dataclass(frozen=True)
class Hold:
    """Something that the specs ask for and that has not been done."""

    reason: str
    message: str
    zone: str = ""


class Patch(NamedTuple):
    live: Object
    values: dict[str, object]
    """By JSON pointer."""


class Restart(NamedTuple):
    pod: Object
    why: str
    within_budget: bool = False
    """Whether to evict it, so that it cannot go at the same moment as a pod of a draining node."""


@dataclass
class Plan:
    image: str
    # How many servers each zone has, among them those that are still being drained.
    servers: dict[str, int] = field(default_factory=dict)
    # The names for the servers' certificate; none while no server is to run.
    hosts: list[str] = field(default_factory=list)
    certificates: CertificateStatus | None = None
    policy: Policy | None = None
    manifests: list[Object] = field(default_factory=list)
    claims: list[Object] = field(default_factory=list)
    patches: list[Patch] = field(default_factory=list)
    removals: list[Object] = field(default_factory=list)
    # StatefulSets to delete without their pods, and make again.
    remakes: list[Object] = field(default_factory=list)
    restarts: list[Restart] = field(default_factory=list)
    holds: list[Hold] = field(default_factory=list)
    # Why nothing at all is done yet.
    waiting: Hold | None = None
