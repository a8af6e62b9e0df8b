"""The placement driver. It runs on the root group's leader, and makes one move at a time.

It remembers nothing: what is wanted is in the roster and the catalog, so its successor carries on.
"""

import asyncio
import contextlib
import logging

import msgspec
from msgspec.structs import replace

from truespan.errors import TruespanError, Unavailable
from truespan.placement.balancer import Balancer, Step, Survey
from truespan.placement.database import Database, Move, Schemas
from truespan.placement.keeper import Keeper
from truespan.placement.movedir import Catalog, Copier
from truespan.placement.peers import Peers
from truespan.placement.planner import with_new_group
from truespan.placement.proxy import LocationProxy
from truespan.placement.roster import Roster, RosterCopy
from truespan.placement.wanted import EVERYWHERE, applies_to, usable_placements
from truespan.runtime.clock import SECOND_NS
from truespan.runtime.rpc import Method, ServerId
from truespan.tablet.context import Context
from truespan.tablet.host import TabletHost
from truespan.tablet.manager import TransactionManager
from truespan.tablet.system_keys import ROOT_GROUP

log = logging.getLogger(__name__)

_POLL_S = 0.1
_POLLS_BETWEEN_SURVEYS = 20
_SHUN_NS = 15 * SECOND_NS
_DROP_MARGIN_NS = 2 * SECOND_NS

_SURVEY: Method[None, dict[int, Survey]] = Method("placement.survey", type(None), dict[int, Survey])


class Moving(msgspec.Struct, frozen=True):
    database: str
    source: int
    target: int
    reason: str
    copied_bytes: int
    expected_bytes: int


class Progress(msgspec.Struct, frozen=True):
    roster_version: int
    """The roster, and so the policy, that the rest is about."""
    problems: list[str]
    misplaced_ranges: int
    requests_pending: int
    moves_done: int
    """By this driver."""
    moving: Moving | None = None


class Driver:
    def __init__(
        self,
        context: Context,
        host: TabletHost,
        peers: Peers,
        roster: RosterCopy,
        keeper: Keeper,
        proxy: LocationProxy,
        catalog: Catalog,
        schemas: Schemas,
    ) -> None:
        self._context = context
        self._host = host
        self._peers = peers
        self._roster = roster
        self._keeper = keeper
        self._proxy = proxy
        self._catalog = catalog
        self._schemas = schemas
        self._progress: Progress | None = None
        self._copier: Copier | None = None
        self._moves_done = 0
        self._failure = ""
        self._shunned_until_ns: dict[tuple[int, int | None], int] = {}

    def start(self) -> None:
        self._context.rpc.serve(_SURVEY, self._survey)
        self._context.tasks.spawn(self._run())

    def progress(self) -> Progress | None:
        """None unless this server is the driver."""
        if (progress := self._progress) is None or self._root_manager() is None:
            return None
        if progress.moving is not None and self._copier is not None:
            moving = replace(progress.moving, copied_bytes=self._copier.copied_bytes)
            return replace(progress, moving=moving)
        return progress

    def _root_manager(self) -> TransactionManager | None:
        root = self._host.replicas.get(ROOT_GROUP)
        return root.manager if root else None

    async def _run(self) -> None:
        while True:
            await asyncio.sleep(_POLL_S)
            if (manager := self._root_manager()) is not None:
                driving = self._context.tasks.spawn(self._drive())
                while self._root_manager() is manager:
                    await asyncio.sleep(_POLL_S)
                driving.cancel()
                self._progress = None

    async def _drive(self) -> None:
        while True:
            busy = False
            try:
                busy = await self._act()
            except TruespanError as error:
                if str(error) != self._failure:
                    log.warning("placement will try again: %s", error)
                self._failure = str(error)
            version, signal = self._roster.version, self._catalog.changes_seen
            for _ in range(1 if busy else _POLLS_BETWEEN_SURVEYS):
                await asyncio.sleep(_POLL_S)
                if (version, signal) != (self._roster.version, self._catalog.changes_seen):
                    break

    async def _act(self) -> bool:
        """Returns whether it did anything."""
        surveys: dict[int, Survey] = {}
        await asyncio.gather(*(self._ask(card.id, surveys) for card in self._peers.live()))
        databases = await self._catalog.list_databases("")
        roster = await self._keeper.revise(lambda unchanged: unchanged)
        now_ns = self._context.truetime.now().earliest
        balancer = Balancer(roster, databases, dict(sorted(surveys.items())), self._schemas, now_ns)
        self._progress = self._account(roster, databases, balancer)
        shunned = {pair: ns for pair, ns in self._shunned_until_ns.items() if ns > now_ns}
        self._shunned_until_ns = shunned
        if await self._tidy(roster, databases, balancer, now_ns):
            return True
        for step in balancer.steps():
            # A move that cannot be made, as between groups that are down, must not hold up others.
            if (step.source, step.target) not in shunned and step.source in surveys:
                shunned[step.source, step.target] = now_ns + _SHUN_NS
                await self._take(step, roster, balancer.size_of(step.source, step.span), now_ns)
                del shunned[step.source, step.target]
                return True
        return False

    def _account(self, roster: Roster, databases: list[Database], balancer: Balancer) -> Progress:
        _, problems = usable_placements(roster)
        if self._failure and self._shunned_until_ns:
            problems.append(f"a move will be tried again: {self._failure}")
        for wanted in balancer.wanted.values():
            problems += wanted.problems
        for assignment in roster.policy.assignments:
            if not any(applies_to(assignment, database) for database in databases):
                problems.append(f"database {assignment.database} does not exist")
        return Progress(
            roster.version,
            list(dict.fromkeys(problems)),
            sum(1 for _ in balancer.misplaced()),
            sum(len(database.wishes) for database in databases),
            self._moves_done,
        )

    async def _tidy(
        self, roster: Roster, databases: list[Database], balancer: Balancer, now_ns: int
    ) -> bool:
        for database in databases:
            done = {w for w in database.wishes if not any(balancer.steps_for(database, w))}

            def tidied(old: Database) -> Database:
                erase_before_ns = now_ns - old.retention_ns - _DROP_MARGIN_NS
                return replace(
                    old,
                    move=None,
                    wishes=tuple(wish for wish in old.wishes if wish not in done),  # noqa: B023
                    pins={key: until_ns for key, until_ns in old.pins.items() if until_ns > now_ns},
                    dropped={id: ns for id, ns in old.dropped.items() if ns > erase_before_ns},
                )

            if tidied(database) != database:
                await self._catalog.update(database, tidied)
                return True
        # A group of a placement that is no more keeps its zones until its last rows have left.
        declared = {EVERYWHERE, *(placement.name for placement in roster.policy.placements)}
        spare = {g.id for g in roster.groups if g.placement not in declared} - set(balancer.ranges)
        if spare:
            await self._keeper.revise(lambda current: _relabelled(current, spare))
        return bool(spare)

    async def _take(self, step: Step, roster: Roster, expected_bytes: int, now_ns: int) -> None:
        if step.target is None:
            live, count = [card.server for card in self._peers.live()], len(roster.groups)
            grown = await self._keeper.revise(lambda r: with_new_group(r, step.placement, live))
            if len(grown.groups) == count:
                raise Unavailable("a new group needs a live server in each of its zones")
            return
        context, database = self._context, step.database
        move = Move(context.runtime.random.getrandbits(62) + 1, step.span, step.source, step.target)
        pin_ns = now_ns + roster.policy.merge_after_s * SECOND_NS

        def begun(old: Database) -> Database:
            if old.epoch != database.epoch:
                raise Unavailable(f"{old.name} changed while a move was being planned")
            pins = {} if step.reason == "merge" else dict.fromkeys(step.span, pin_ns)
            return replace(old, move=move, pins=pins | old.pins)

        rate = roster.policy.move_bytes_per_s
        self._copier = copier = Copier(self._proxy, context.runtime.clock, database.id, move, rate)
        moving = Moving(database.name, move.source, move.target, step.reason, 0, expected_bytes)
        self._progress = self._progress and replace(self._progress, moving=moving)
        await self._catalog.update(database, begun)
        await copier.copy_most()
        await self._catalog.finish_move(database, move, copier.copy_the_rest)
        self._moves_done += 1
        log.info(
            "moved %d bytes of %s from group %d to group %d (%s)",
            *(copier.copied_bytes, database.name, move.source, move.target, step.reason),
        )

    async def _ask(self, server: ServerId, surveys: dict[int, Survey]) -> None:
        with contextlib.suppress(Unavailable):
            surveys.update(await self._context.rpc.call(server, _SURVEY, None))

    async def _survey(self, _request: None) -> dict[int, Survey]:
        surveys = {}
        for group, replica in self._host.replicas.items():
            if replica.manager is not None and replica.store.state.charters:
                sizes = replica.manager.sweeper.samples
                surveys[group] = Survey(sizes and sorted(sizes), *replica.load.measure())
        return surveys


def _relabelled(roster: Roster, ids: set[int]) -> Roster:
    groups = (replace(g, placement=EVERYWHERE) if g.id in ids else g for g in roster.groups)
    return replace(roster, groups=tuple(groups))
