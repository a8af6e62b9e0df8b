"""An administrator who keeps moving rows and changing the policy, whatever else is going on."""

import asyncio
import contextlib

from tests.simulation.sql_client import FIRST_SCHEMA
from tests.simulation.workload import DATABASE, KEYS_PER_TABLE, TABLES
from truespan.errors import Aborted, FailedPrecondition, NotFound, OutcomeUnknown, Unavailable
from truespan.spec.policy import Assignment, Placement, Policy

CALM = Policy(server_lost_s=4, merge_after_s=3_600)


class Administrator:
    def __init__(self, universe, database, sql_database):
        self.running = True
        self._universe = universe
        self._random = universe.random
        self._database = database
        self._sql_database = sql_database

    async def run(self, haste):
        random = self._random
        while self.running:
            await asyncio.sleep(random.uniform(0.2, 3) / haste)
            moves = [self._move, self._move, self._move_sql_rows]
            action = random.choice([*moves, self._split, self._assign, self._drain])

            async def attempt(gateway, action=action):
                refusals = (Aborted, FailedPrecondition, NotFound, OutcomeUnknown, Unavailable)
                with contextlib.suppress(*refusals):
                    await action(gateway.placing)

            await self._universe.on_any_server(attempt)

    async def undo_drains(self, gateway):
        """A zone whose only other server has been lost needs its drained one back."""
        for host in self._universe.hosts:
            if any(other.is_lost and other.zone == host.zone for other in self._universe.hosts):
                with contextlib.suppress(NotFound):
                    await gateway.placing.drain(host.name, draining=False)

    def _bounds(self):
        return sorted(self._random.sample(range(KEYS_PER_TABLE + 1), 2))

    async def _move(self, placing):
        prefix = self._database.table_prefix(self._random.choice(TABLES))
        start, end = (prefix + bytes([bound]) for bound in self._bounds())
        await placing.move(self._database, (start, end), self._random.randint(1, 3))

    async def _move_sql_rows(self, placing):
        table, group = self._random.choice(FIRST_SCHEMA.tables).name, self._random.randint(1, 3)
        start, end = ((str(bound),) for bound in self._bounds())
        span = self._universe.schemas.span_of(self._sql_database, table, start, end)
        await placing.move(self._sql_database, span, group)

    async def _split(self, placing):
        prefix = self._database.table_prefix(self._random.choice(TABLES))
        await placing.split(self._database, [prefix + bytes([self._bounds()[1]])], until_ns=1)

    async def _assign(self, placing):
        random, hosts = self._random, self._universe.hosts
        zones = sorted({host.zone for host in hosts})
        # A majority of what it picks must survive the one disk that a run may lose.
        picked = tuple(random.sample(zones, min(3, len(zones))))
        start, end = ((str(bound),) for bound in self._bounds())
        table = str(random.choice(TABLES))
        policy = Policy(
            placements=(Placement("some", picked, random.choice([None, *picked])),),
            assignments=(Assignment("some", DATABASE, table, start, end),),
            split_bytes=random.choice([2_000, 1 << 20]),
            merge_after_s=random.choice([1, 3_600]),
            server_lost_s=CALM.server_lost_s,
        )
        await placing.set_policy(random.choice([policy, policy, CALM]))

    async def _drain(self, placing):
        await placing.drain(
            self._random.choice(self._universe.hosts).name, self._random.random() < 0.6
        )
