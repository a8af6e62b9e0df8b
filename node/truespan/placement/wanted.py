"""What the policy asks for, given the zones and keys that there are, and what it cannot have."""

from collections.abc import Iterator
from dataclasses import dataclass

from truespan.errors import TruespanError
from truespan.paxos.membership import ReplicaType
from truespan.placement.database import RESTORING, Database, Schemas
from truespan.placement.location import LocationMap
from truespan.placement.roster import Roster
from truespan.spec.policy import Assignment, Placement
from truespan.storage.spans import Span

EVERYWHERE = ""
"""The placement of whatever is not assigned: a replica in every zone."""


def usable_placements(roster: Roster) -> tuple[dict[str, Placement], list[str]]:
    """Those that can be met, and why the others cannot."""
    types = {server.zone: server.type for server in roster.servers if not roster.is_leaving(server)}
    usable, problems = {}, []
    for placement in (Placement(EVERYWHERE, tuple(types)), *roster.policy.placements):
        if problem := _problem(placement, types):
            what = f"placement {placement.name}" if placement.name else "the universe"
            problems.append(f"{what} {problem}")
        else:
            usable[placement.name] = placement
    return usable, problems


def _problem(placement: Placement, types: dict[str, ReplicaType]) -> str | None:
    if absent := [zone for zone in placement.zones if zone not in types]:
        return f"names zone {absent[0]}, which has no server that is staying"
    able = [zone for zone in placement.zones if types[zone] is ReplicaType.READ_WRITE]
    if not able:
        return "would have no read-write zone"
    if placement.leader_zone not in (None, *able):
        return f"is led from {placement.leader_zone}, which is not one of its read-write zones"
    return None


def applies_to(assignment: Assignment, database: Database) -> bool:
    """A restore's rows go where those of the database that it will become belong."""
    instance, _, own = database.name.rpartition("/")
    own = own.partition(RESTORING)[0]
    return assignment.database in (f"{instance}/{own}", own)


@dataclass(frozen=True)
class Wanted:
    """Where each of a database's keys belongs."""

    _map: LocationMap
    _names: list[str]
    _movable: list[bool]
    problems: list[str]

    @classmethod
    def of(cls, database: Database, roster: Roster, schemas: Schemas) -> "Wanted":
        usable, _ = usable_placements(roster)
        declared = {placement.name for placement in roster.policy.placements}
        names, movable = [EVERYWHERE], [EVERYWHERE in usable]
        where, problems = LocationMap.all_in(0), []
        assignments = [each for each in roster.policy.assignments if applies_to(each, database)]
        for assignment in sorted(assignments, key=lambda a: (bool(a.table), bool(a.start + a.end))):
            if assignment.placement not in declared:
                problems.append(f"placement {assignment.placement} is not declared")
            span, problem = _span(assignment, database, schemas)
            if problem is not None:
                problems.append(f"{assignment.database}.{assignment.table}: {problem}")
            if span is not None:
                for each in (span, *_copies(assignment, database, schemas)):
                    where = where.assigned(each, len(names))
                names.append(assignment.placement)
                movable.append(assignment.placement in usable and problem is None)
        return cls(where, names, movable, problems)

    def at(self, key: bytes) -> str | None:
        """None if the policy for the key cannot be met, so that it must stay where it is."""
        return self._target(self._map.group_of(key))

    def cut(self, span: Span) -> Iterator[tuple[str | None, Span]]:
        return ((self._target(index), part) for index, part in self._map.cut(span))

    def assigned(self, span: Span) -> Iterator[tuple[str, Span]]:
        """Whether or not the placements can be met."""
        return ((self._names[index], part) for index, part in self._map.cut(span))

    def _target(self, index: int) -> str | None:
        return self._names[index] if self._movable[index] else None


def _copies(assignment: Assignment, database: Database, schemas: Schemas) -> list[Span]:
    """An index follows its whole table. It is in another order, so it cannot follow a range."""
    if assignment.table is None or assignment.start or assignment.end:
        return []
    return schemas.index_spans(database, assignment.table)


def _span(
    assignment: Assignment, database: Database, schemas: Schemas
) -> tuple[Span | None, str | None]:
    """With bad bounds it gives the whole table, since any of its rows may have been meant."""
    if assignment.table is None:
        return database.span, None
    table = None
    try:
        table = schemas.span_of(database, assignment.table, (), ())
        return schemas.span_of(database, assignment.table, assignment.start, assignment.end), None
    except TruespanError as error:
        return table, str(error)
