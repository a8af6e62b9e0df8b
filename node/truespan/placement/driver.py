"""The placement driver. It runs on the root group's leader, and makes one move at a time.

It remembers nothing: what is wanted is in the roster and the catalog, so its successor carries on.
"""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Collection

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
_POLLS_FOR_AN_ELECTION = 4
_SHUN_NS = 10 * SECOND_NS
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
        self._shunned: dict[object, tuple[int, str]] = {}
        """Until when, and why."""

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

    def is_in_charge(self) -> bool:
        """Whether this server leads the root group, and so does what only one server should."""
        return self._root_manager() is not None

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
            version, signal = self._roster.version, self._catalog.changes_seen
            polls = _POLLS_BETWEEN_SURVEYS
            with contextlib.suppress(TruespanError):
                polls = await self._act()
            for _ in range(polls):
                await asyncio.sleep(_POLL_S)
                if (version, signal) != (self._roster.version, self._catalog.changes_seen):
                    break

    async def _act(self) -> int:
        """Does one thing, if there is any to do, and returns how many polls to rest for."""
        surveys: dict[int, Survey] = {}
        await asyncio.gather(*(self._ask(card.id, surveys) for card in self._peers.live()))
        databases = await self._catalog.list_databases("")
        roster = await self._keeper.revise(lambda unchanged: unchanged)
        now_ns = self._context.truetime.now().earliest
        balancer = Balancer(roster, databases, dict(sorted(surveys.items())), self._schemas, now_ns)
        self._progress = self._account(roster, databases, balancer)
        self._shunned = {what: why for what, why in self._shunned.items() if why[0] > now_ns}
        for database in databases:
            tidied = _tidier(database, balancer, surveys, now_ns)
            if database.id not in self._shunned and tidied(database) != database:
                return await self._try(database.id, self._catalog.update(database, tidied))
        # A group of a placement that is no more keeps its zones until its last rows have left.
        declared = {EVERYWHERE, *(placement.name for placement in roster.policy.placements)}
        in_use = {*balancer.ranges, *(id for database in databases for id in database.littered)}
        if spare := {g.id for g in roster.groups if g.placement not in declared} - in_use:
            await self._keeper.revise(lambda current: _relabelled(current, spare))
            return 1
        polls = _POLLS_BETWEEN_SURVEYS
        for step in balancer.steps():
            if step.source not in surveys or (step.target and step.target not in surveys):
                polls = _POLLS_FOR_AN_ELECTION
            elif (pair := (step.source, step.target)) not in self._shunned:
                expected_bytes = balancer.size_of(step.source, step.span)
                return await self._try(pair, self._take(step, roster, expected_bytes, now_ns))
        return polls

    async def _try(self, what: object, work: Awaitable[object]) -> int:
        """What fails is left alone for a while, so that it holds up nothing else."""
        try:
            await work
        except TruespanError as error:
            log.warning("placement will try again: %s", error)
            self._shunned[what] = self._context.truetime.now().earliest + _SHUN_NS, str(error)
        return 1

    def _account(self, roster: Roster, databases: list[Database], balancer: Balancer) -> Progress:
        _, problems = usable_placements(roster)
        problems += [f"a move will be tried again: {why}" for _, why in self._shunned.values()]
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

        def rate() -> int:
            old, new = roster.policy, (self._roster.current or roster).policy
            if (new.placements, new.assignments) != (old.placements, old.assignments):
                raise Unavailable("the policy changed during a move")
            return new.move_bytes_per_s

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
            if replica.manager is not None:
                sizes = replica.manager.sweeper.samples
                surveys[group] = Survey(sizes and sorted(sizes), *replica.load.measure())
        return surveys


def _tidier(
    database: Database, balancer: Balancer, led: Collection[int], now_ns: int
) -> Callable[[Database], Database]:
    """Forgets a move that nobody is making, wishes that are met, and what has expired."""
    done = {wish for wish in database.wishes if not any(balancer.steps_for(database, wish))}

    def tidied(old: Database) -> Database:
        erase_before_ns = now_ns - old.retention_ns - _DROP_MARGIN_NS
        return replace(
            old,
            move=None,
            littered=tuple(group for group in old.littered if group not in led),
            wishes=tuple(wish for wish in old.wishes if wish not in done),
            pins={key: until_ns for key, until_ns in old.pins.items() if until_ns > now_ns},
            dropped={id: ns for id, ns in old.dropped.items() if ns > erase_before_ns},
        )

    return tidied


def _relabelled(roster: Roster, ids: set[int]) -> Roster:
    groups = (replace(g, placement=EVERYWHERE) if g.id in ids else g for g in roster.groups)
    return replace(roster, groups=tuple(groups))
