"""Decides who should follow the primary time server, and whether at once. Pure.

This is advice. The servers' epoch lease makes any choice safe, and without one they elect anyone.
"""

from datetime import datetime, timedelta
from typing import NamedTuple

from truespan_operator import pods
from truespan_operator.observe import Observed

# So that a server which keeps crashing does not keep taking the primary with it.
STEADY = timedelta(seconds=10)


class Succession(NamedTuple):
    primary: str
    successor: str
    switch_because: str = ""
    """If it should take over now."""


def next_succession(observed: Observed, now: datetime) -> Succession | None:
    """None when all is as it should be, or nothing can be done."""
    if (report := observed.report) is None or (primary := report.time.primary) is None:
        return None
    preferred = observed.universe.spec.time.preferred_zone
    zones = {server.name: server.zone for server in report.servers if server.live}
    ready = {pod["metadata"]["name"]: pod for pod in observed.spanservers() if pods.is_ready(pod)}
    heirs = [v for v in report.time.voters if v != primary and v in zones and v in ready]
    if not heirs:
        return None
    heir = min(heirs, key=lambda v: (zones[v] != preferred, v != report.time.successor, v))
    if (pod := observed.named("Pod", primary)) and pods.is_leaving(pod):
        return Succession(primary, heir, f"pod {primary} is being deleted")
    if zones[heir] == preferred != zones.get(primary) and pods.is_steady(ready[heir], now - STEADY):
        return Succession(primary, heir, f"{preferred} is the preferred zone")
    return None if heir == report.time.successor else Succession(primary, heir)
