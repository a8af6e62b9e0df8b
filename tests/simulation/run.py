"""One simulated run of a whole universe: clients, faults, calm, and then the checks."""

import asyncio
import hashlib
from dataclasses import dataclass

import pytest

from tests.simulation.checkers.agreement import Agreement, check_replicas_match
from tests.simulation.checkers.consistency import check_real_time_order, check_serial_replay
from tests.simulation.checkers.leases import DisjointLeases
from tests.simulation.faults import Faults
from tests.simulation.rearranging import CALM, Administrator
from tests.simulation.schemas import HOUR, ByteSchemas
from tests.simulation.universe import SimulatedUniverse
from tests.simulation.workload import DATABASE, TABLES, Workload
from truespan.storage import pieces
from truespan.tablet import state, transfers
from truespan.tablet.context import LogRetention

FULL, WITNESS, READ_ONLY = "read-write", "witness", "read-only"
SHAPES = [
    *[([FULL] * 3, 1)] * 3,
    ([FULL, FULL, WITNESS], 1),
    ([WITNESS, FULL, FULL], 2),
    ([FULL, READ_ONLY, FULL, FULL], 1),
    ([FULL], 1),
    ([FULL] * 3, 2),
    ([FULL] * 5, 1),
]
CLIENTS = 4


@dataclass(frozen=True)
class Summary:
    commits: int
    two_phase_commits: int
    snapshots: int
    faults: int
    tenures: int
    imports: int
    collections: int
    fingerprint: str


def simulate(seed, seconds=20, fault_kinds=None):
    types, servers_per_zone = SHAPES[seed % len(SHAPES)]
    # A short log, so that lagging replicas need snapshots.
    retention = LogRetention(entries=[8, 50, 1000][seed // len(SHAPES) % 3])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(state, "_STEPS_BETWEEN_PAUSES", [2, 2_000][seed % 2])
        patch.setattr(transfers, "_PAGE_VERSIONS", [3, 4_000][seed // 2 % 2])
        patch.setattr(pieces, "PIECE_BYTES", [100, 256 << 10][seed // 4 % 2])
        agreement, leases = Agreement(patch), DisjointLeases(patch)
        shape = len(types), servers_per_zone, retention, types, ByteSchemas()
        with SimulatedUniverse(seed, *shape) as universe:
            faults = Faults(universe, fault_kinds)
            history = universe.loop.run(_run(universe, faults, seconds), limit_s=seconds + 400)
    check_real_time_order(history)
    check_serial_replay(history, agreement.coordinators)
    done = [attempt for attempt in history if attempt.timestamp_ns is not None]
    return Summary(
        commits=sum(attempt.id is not None for attempt in done),
        two_phase_commits=agreement.two_phase_commits,
        snapshots=sum(attempt.id is None for attempt in done),
        faults=len(faults.log),
        tenures=leases.count,
        imports=agreement.imports,
        collections=agreement.collections,
        fingerprint=hashlib.sha256(repr((history, agreement.chosen)).encode()).hexdigest()[:12],
    )


async def _run(universe, faults, seconds):
    await universe.until_calm()
    await universe.on_any_server(lambda gateway: gateway.placing.set_policy(CALM))
    schema = universe.random.choice([HOUR, b"2"])
    database = await universe.on_any_server(
        lambda gateway: gateway.catalog.create_database(DATABASE, schema, TABLES)
    )
    administrator = Administrator(universe, database)
    workload = Workload(universe, database)
    clients = [workload.client() for _ in range(CLIENTS)] + [workload.change_schema()]
    running = asyncio.gather(faults.run(), administrator.run(), *clients)
    await asyncio.wait([running], timeout=seconds)
    workload.running = faults.running = administrator.running = False
    await running
    await asyncio.sleep(3)  # For the last stragglers.
    while not any(host.led_replicas() and host.node.driver.progress() for host in universe.hosts):
        await asyncio.sleep(0.5)
    await universe.on(universe.leader_of(0), administrator.undo_drains)
    await universe.until_calm(within_s=120)
    await universe.on_any_server(workload.settle)
    await universe.until_calm()
    check_replicas_match(universe.nodes)
    return workload.history
