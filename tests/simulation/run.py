"""One simulated run of a whole universe: clients, faults, calm, and then the checks."""

import asyncio
import contextlib
import hashlib
import math
from dataclasses import dataclass

import pytest

from tests.schema.integrity import check_integrity
from tests.simulation.checkers.agreement import Agreement, check_replicas_match
from tests.simulation.checkers.consistency import check_real_time_order, check_serial_replay
from tests.simulation.checkers.leases import DisjointLeases
from tests.simulation.faults import Faults
from tests.simulation.rearranging import CALM, Administrator
from tests.simulation.schemas import MixedSchemas
from tests.simulation.sql_client import FIRST_SCHEMA, SQL_DATABASE, SqlClient
from tests.simulation.universe import SimulatedUniverse
from tests.simulation.workload import DATABASE, TABLES, Workload
from truespan.errors import Aborted, OutcomeUnknown, Unavailable
from truespan.schema.model import Schema
from truespan.schema.recent import decode_schema
from truespan.sql.execute import pacing
from truespan.sql.online import walks
from truespan.storage import pieces
from truespan.tablet import state, transfers
from truespan.tablet.context import LogRetention
from truespan.verify.history import Outcome
from truespan.verify.recorder import Recorder
from truespan.verify.workloads import Workloads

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
QUICK_SEEDS = range(18)
CLIENTS = 3
"""Of each kind: those that read and write raw keys, and those that run SQL."""
EXPECTED_ERRORS = {"ABORTED", "UNAVAILABLE", "UNKNOWN", "FAILED_PRECONDITION"}


@dataclass(frozen=True)
class Summary:
    commits: int
    two_phase_commits: int
    snapshots: int
    sql_transactions: int
    indexes_built: int
    faults: int
    tenures: int
    imports: int
    collections: int
    fingerprint: str


@dataclass(frozen=True)
class Tempo:
    seconds: float
    haste: float
    """How much more often than usual faults strike and rows move."""


LONG, BRISK = Tempo(seconds=20, haste=1), Tempo(seconds=6, haste=2)


def tempo_of(seed):
    """Long runs reach deep states. Brisk ones overlap more faults, at a third of the cost."""
    return LONG if seed % 1000 < 100 else BRISK


def simulate(seed, tempo=None, fault_kinds=None):
    tempo = tempo or tempo_of(seed)
    types, servers_per_zone = SHAPES[seed % len(SHAPES)]
    # A short log, so that lagging replicas need snapshots.
    retention = LogRetention(entries=[8, 50, 1000][seed // len(SHAPES) % 3])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(state, "_STEPS_BETWEEN_PAUSES", [2, 2_000][seed % 2])
        patch.setattr(transfers, "_PAGE_VERSIONS", [3, 4_000][seed // 2 % 2])
        patch.setattr(pieces, "PIECE_BYTES", [100, 256 << 10][seed // 4 % 2])
        # A query pauses by the real clock, so here it does so always or never.
        patch.setattr(pacing, "TURN_S", [-1, math.inf][seed // 8 % 2])
        patch.setattr(walks, "BATCH_ROWS", [1, 128][seed // 16 % 2])
        agreement, leases = Agreement(patch), DisjointLeases(patch)
        shape = len(types), servers_per_zone, retention, types, MixedSchemas(DATABASE)
        with SimulatedUniverse(seed, *shape) as universe:
            run = _Run(universe, Faults(universe, fault_kinds))
            universe.loop.run(run.play(tempo), limit_s=tempo.seconds + 400)
    history, recorder = run.workload.history, run.recorder
    complaints = [*{each.kind: str(each) for each in recorder.anomalies()[::-1]}.values()]
    try:
        check_real_time_order(history)
        check_serial_replay(history, agreement.coordinators)
    except AssertionError as complaint:
        complaints.append(str(complaint))
    assert not complaints, "\n".join(complaints)
    assert {*recorder.errors} <= EXPECTED_ERRORS, recorder.last_errors
    done = [attempt for attempt in history if attempt.timestamp_ns is not None]
    everything = history, recorder.history, agreement.chosen
    return Summary(
        commits=sum(attempt.id is not None for attempt in done),
        two_phase_commits=agreement.two_phase_commits,
        snapshots=sum(attempt.id is None for attempt in done),
        sql_transactions=sum(each.outcome is Outcome.DONE for each in recorder.history),
        indexes_built=run.sql_workloads.indexes_built,
        faults=len(run.faults.log),
        tenures=leases.count,
        imports=agreement.imports,
        collections=agreement.collections,
        fingerprint=hashlib.sha256(repr(everything).encode()).hexdigest()[:12],
    )


class _Run:
    def __init__(self, universe, faults):
        self.faults = faults
        self.recorder = Recorder(SqlClient(universe))
        self.sql_workloads = Workloads(self.recorder, universe.random)
        self._universe = universe

    async def play(self, tempo):
        await self._prepare()
        workload, sql = self.workload, self.sql_workloads
        running = asyncio.gather(
            self.faults.run(tempo.haste),
            self._administrator.run(tempo.haste),
            workload.change_schema(),
            sql.change_schema(),
            *[workload.client() for _ in range(CLIENTS)],
            *[sql.run_client(self._rest) for _ in range(CLIENTS)],
        )
        await asyncio.wait([running], timeout=tempo.seconds)
        workload.running = self.faults.running = self._administrator.running = False
        sql.is_running = False
        await running
        await self._converge()

    async def _prepare(self):
        universe = self._universe
        await universe.until_calm()
        await universe.on_any_server(lambda gateway: gateway.placing.set_policy(CALM))
        empty = Schema(retention_s=universe.random.choice([3_600, 2]))
        database = await self._create(DATABASE, empty, TABLES)
        sql_database = await self._create(SQL_DATABASE, FIRST_SCHEMA, FIRST_SCHEMA.root_table_ids)
        self._administrator = Administrator(universe, database, sql_database)
        self.workload = Workload(universe, database)
        await self.sql_workloads.prepare(patience_s=10)

    async def _create(self, name, schema, tables):
        return await self._universe.on_any_server(
            lambda gateway: gateway.catalog.create_database(name, schema.encode(), tables)
        )

    async def _rest(self):
        await asyncio.sleep(self._universe.random.choice([0, 0, 0.002, 0.02, 0.5]))

    async def _converge(self):
        universe = self._universe
        await asyncio.sleep(3)  # For the last stragglers.
        while not await self._undo_drains():
            await asyncio.sleep(0.5)
        await universe.until_calm(within_s=120)
        await universe.on_any_server(self.recorder.client.until_schema_is_settled)
        await universe.on_any_server(self.workload.settle)
        await self.sql_workloads.read_everything(patience_s=2)
        await universe.on_any_server(_check_indexes)
        await universe.until_calm()
        check_replicas_match(universe.nodes)

    async def _undo_drains(self):
        """The last faults can still cost the universe its time, seconds after they have ended."""
        universe = self._universe
        if any(host.led_replicas() and host.node.driver.progress() for host in universe.hosts):
            with contextlib.suppress(Aborted, OutcomeUnknown, Unavailable):
                await universe.on(universe.leader_of(0), self._administrator.undo_drains)
                return True
        return False


async def _check_indexes(gateway):
    database = await gateway.catalog.database(SQL_DATABASE, refresh=True)
    schema = decode_schema(database.schema)
    assert schema.change is None, "a schema change is left half done"
    await check_integrity(gateway.snapshot(database, gateway.strong_timestamp()), schema)
