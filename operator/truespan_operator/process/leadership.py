"""Lets one copy of the operator act at a time, by a Lease.

A copy times the Lease on its own clock, from when it last saw it change, so clocks need not agree.
"""

import asyncio
import contextlib
import logging
import math
import time
from dataclasses import dataclass
from datetime import UTC, datetime

from truespan_operator import metrics
from truespan_operator.kube import Kube, KubeError, Object

log = logging.getLogger(__name__)

LEASE_NAME = "truespan-operator"
LEASE_S = 15
# The rest of the lease is for requests that are already on their way.
ACT_FOR_S = 10
RENEW_S = 3
LOOK_S = 1


@dataclass
class Candidate:
    """Decides whether a Lease may be taken. Pure."""

    identity: str
    _version: str | None = None
    _unchanged_since_s: float = 0

    def may_take(self, lease: Object | None, now_s: float) -> bool:
        # The identity is a pod's name, and a pod's new container starts after its last has ended.
        if lease is None or lease["spec"].get("holderIdentity", "") in ("", self.identity):
            return True
        if (version := lease["metadata"]["resourceVersion"]) != self._version:
            self._version, self._unchanged_since_s = version, now_s
        return bool(now_s - self._unchanged_since_s > lease["spec"]["leaseDurationSeconds"])


class Leadership:
    def __init__(self, kube: Kube, namespace: str, identity: str) -> None:
        self.is_standing_by = False
        self._kube = kube
        self._namespace = namespace
        self._candidate = Candidate(identity)
        self._act_until_s = -math.inf

    def is_held(self) -> bool:
        return time.monotonic() < self._act_until_s

    async def acquire(self) -> None:
        while not await self._claim():
            await asyncio.sleep(LOOK_S)
        log.info("this copy holds the Lease %s/%s", self._namespace, LEASE_NAME)
        metrics.LEADER.set(1)

    async def keep(self) -> None:
        """Returns when it has been lost."""
        while self.is_held():
            await asyncio.sleep(RENEW_S if await self._claim() else LOOK_S)

    async def release(self) -> None:
        """Spares the next copy the wait."""
        self._act_until_s = -math.inf
        with contextlib.suppress(KubeError):
            lease = await self._kube.get("Lease", self._namespace, LEASE_NAME)
            if lease and lease["spec"].get("holderIdentity") == self._candidate.identity:
                await self._kube.replace(lease | {"spec": {}})

    async def _claim(self) -> bool:
        asked_s = time.monotonic()
        spec = {
            "holderIdentity": self._candidate.identity,
            "leaseDurationSeconds": LEASE_S,
            "renewTime": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
        }
        try:
            lease = await self._kube.get("Lease", self._namespace, LEASE_NAME)
            self.is_standing_by = not self._candidate.may_take(lease, time.monotonic())
            if self.is_standing_by:
                self._act_until_s = -math.inf
                return False
            if lease:
                await self._kube.replace(lease | {"spec": spec})
            else:
                metadata = {"name": LEASE_NAME, "namespace": self._namespace}
                head = {"apiVersion": "coordination.k8s.io/v1", "kind": "Lease"}
                await self._kube.create(head | {"metadata": metadata, "spec": spec})
        except KubeError as error:
            log.warning("could not claim the Lease: %s", error)
            return False
        self._act_until_s = asked_s + ACT_FOR_S
        return True
