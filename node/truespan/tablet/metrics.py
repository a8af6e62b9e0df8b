"""What a server's tablets report to Prometheus and to the console."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from truespan.runtime.clock import MILLISECOND_NS, Clock
from truespan.runtime.slowest import Slowest

ABORT_COST_NS = 10 * MILLISECOND_NS
"""A conflict that ends in an abort has no wait, and would rank last."""

_BUCKETS_S = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class TabletMetrics:
    def __init__(self, registry: CollectorRegistry, clock: Clock) -> None:
        def histogram(name: str, text: str) -> Histogram:
            return Histogram(name, text, buckets=_BUCKETS_S, registry=registry)

        def counter(name: str, text: str) -> Counter:
            return Counter(name, text, registry=registry)

        self.conflicts: Slowest[tuple[bytes, bool]] = Slowest(clock.raw_ns, ABORT_COST_NS)
        """Waits for locks, by the first key asked for and whether a range began there."""
        self.replicas = Gauge("truespan_replicas", "Replicas on this server.", registry=registry)
        self.leaders = Gauge(
            "truespan_leaders", "Groups that this server leads.", registry=registry
        )
        self.disk_full = Gauge(
            "truespan_disk_full", "1 while the disk has no room for more rows.", registry=registry
        )
        self.elections_won = counter(
            "truespan_elections_won", "Times a replica here began to lead."
        )
        self.snapshots = counter("truespan_snapshots_installed", "Snapshots taken from a leader.")
        self.wounds = counter("truespan_wounds", "Transactions aborted in favour of older ones.")
        reads = Counter(
            "truespan_snapshot_pages",
            "Pages of lock-free reads that replicas here served.",
            ["role"],
            registry=registry,
        )
        self.leader_reads, self.follower_reads = reads.labels("leader"), reads.labels("follower")
        self.sync = histogram("truespan_log_sync_seconds", "Time of each fsync of the Paxos logs.")
        self.lock_wait = histogram("truespan_commit_lock_seconds", "A commit's time to get locks.")
        self.replication = histogram("truespan_commit_paxos_seconds", "A commit's time in Paxos.")
        self.commit_wait = histogram(
            "truespan_commit_wait_seconds", "Commit wait that was left when Paxos had finished."
        )
