"""Notices a watch that has died or stalled, by listing what it should have told of.

Silence alone proves nothing, since a settled cluster is silent too.
"""

import asyncio
import logging
import time

from truespan_operator.kube import Kube, KubeError, Object, own_kinds

log = logging.getLogger(__name__)

LIST_EVERY_S = 10
DEAD_AFTER_S = 30


class Watchdog:
    def __init__(self) -> None:
        self._versions: dict[str, str] = {}
        self._behind_since_s: dict[str, float] = {}
        self._dead: set[str] = set()

    def hear(self, kind: str, event_type: str | None, metadata: Object) -> None:
        self._versions[metadata["uid"]] = metadata["resourceVersion"]
        if event_type == "DELETED":
            del self._versions[metadata["uid"]]
        self._acquit(kind)

    def compare(self, kind: str, listed: list[Object], now_s: float) -> None:
        """Only a list can convict, so an API server that is down restarts nothing."""
        found = (live["metadata"] for live in listed)
        if all(self._versions.get(each["uid"]) == each["resourceVersion"] for each in found):
            self._acquit(kind)
        elif now_s - self._behind_since_s.setdefault(kind, now_s) >= DEAD_AFTER_S:
            self._dead.add(kind)

    def complaint(self) -> str | None:
        return f"the watch of {' and '.join(sorted(self._dead))} is dead" if self._dead else None

    async def run(self, kube: Kube, namespace: str) -> None:
        while True:
            for kind in own_kinds():
                try:
                    self.compare(kind, await kube.find(kind, namespace), time.monotonic())
                except KubeError as error:
                    log.warning("could not check the watch of %s: %s", kind, error)
            if complaint := self.complaint():
                log.error("%s", complaint)
            await asyncio.sleep(LIST_EVERY_S)

    def _acquit(self, kind: str) -> None:
        self._behind_since_s.pop(kind, None)
        self._dead.discard(kind)
