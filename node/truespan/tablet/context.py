"""What all the replicas of one server share."""

import asyncio
from dataclasses import dataclass, field

from truespan.runtime.environment import Runtime
from truespan.runtime.rpc import Rpc
from truespan.runtime.tasks import Tasks
from truespan.tablet.metrics import TabletMetrics
from truespan.tablet.protocol import Leaders
from truespan.truetime.interval import TrueTime


@dataclass(frozen=True)
class LogRetention:
    """A log keeps one to two times this much behind what is applied, for followers that lag."""

    entries: int = 10_000
    size_bytes: int = 32 << 20


@dataclass(frozen=True)
class Context:
    runtime: Runtime
    truetime: TrueTime
    rpc: Rpc
    leaders: Leaders
    metrics: TabletMetrics
    tasks: Tasks
    log_retention: LogRetention
    is_witness: bool
    chores: asyncio.Lock = field(default_factory=asyncio.Lock)
    """Held for a sweep or a compaction, so that a server does one at a time."""
