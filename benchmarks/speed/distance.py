"""With 20 ms between zones, in round trips. The leaders are in one zone, the time primary not."""

import os
import time

from benchmarks.load import fill
from benchmarks.speed.etcd import etcd_cluster
from benchmarks.speed.far_zones import ZONES, far_hosts, far_universe
from benchmarks.speed.figures import compare, latency_ms, show
from benchmarks.speed.ours import Tables
from truespan.cli.status import fetch_status

ROWS = 1_000
GROUPS = 50
_STALE_S = 3


def run() -> None:
    os.environ["TRUESPAN_PLAIN_TEXT"] = "1"
    with far_hosts(0.02) as hosts:
        round_trip_ms = hosts[0].round_trip_ms(hosts[1])
        show("The round trip, ms", round_trip_ms)

        def show_trips(name: str, endpoint: str, work: object, **target: float) -> None:
            taken_ms = latency_ms(endpoint, work, 3)
            show(name, taken_ms / round_trip_ms, f"{taken_ms:.2f} ms", **target)

        with etcd_cluster(hosts) as etcd:
            fill(etcd.endpoints, etcd.commit(1, ROWS), 1, range(ROWS))
            show_trips("etcd's put", etcd.leader_endpoint(), etcd.commit(1, ROWS))
            show_trips("etcd's linearizable read", etcd.leader_endpoint(), etcd.read(ROWS))
        with far_universe(hosts) as endpoints:
            primary = fetch_status(endpoints[0])["time"]["primary"]
            near, far = (at for at, zone in enumerate(ZONES) if primary != f"{zone}-0")
            leader, follower = endpoints[near], endpoints[far]
            tables = Tables(endpoints, GROUPS, ZONES[near])
            one, two, every = (tables.first(n).commit_across(ROWS) for n in (1, 2, GROUPS))
            fill([leader], tables.first(1).commit(100, ROWS), 100, range(ROWS))
            show_trips("Commit", leader, one, most=1.2)
            show_trips("Commit across two groups", leader, two, most=2.4)
            show_trips("Strong read at the leader", leader, tables.first(1).read(ROWS), most=0.15)
            time.sleep(_STALE_S)
            stale = tables.first(1).read(ROWS, exact_staleness={"seconds": _STALE_S})
            show_trips("Stale read at a follower", follower, stale, most=0.15)
            show_trips("Strong read at a follower", follower, tables.first(1).read(ROWS))
            compare(
                f"Commit across {GROUPS} groups, to one group's",
                lambda: latency_ms(leader, every),
                lambda: latency_ms(leader, one),
                "ms",
                most=2.5,
            )
