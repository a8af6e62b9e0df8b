"""What all the transactions of one gateway share."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from prometheus_client import CollectorRegistry, Counter

from truespan.placement.database import Database
from truespan.placement.proxy import LocationProxy
from truespan.runtime.tasks import Tasks
from truespan.transaction.counters import Counters
from truespan.truetime.interval import TrueTime


class GatewayMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        commits = Counter(
            "truespan_commits",
            "Transactions committed through this gateway.",
            ["protocol"],
            registry=registry,
        )
        self.one_phase_commits = commits.labels("one_phase")
        self.two_phase_commits = commits.labels("two_phase")
        self.aborts = Counter(
            "truespan_aborts", "Transactions of this gateway that were aborted.", registry=registry
        )


@dataclass(frozen=True)
class GatewayContext:
    truetime: TrueTime
    leaders: LocationProxy
    tasks: Tasks
    metrics: GatewayMetrics
    forget_database: Callable[[str], None]
    """Drops a database that a group has refused from the catalog's cache."""
    database_at: Callable[[str, int], Awaitable[Database]]
    counters: Counters
    running: dict[bytes, Callable[[], None]] = field(default_factory=dict)
    """For each unfinished read-write transaction, by key, what to call if it is wounded."""
