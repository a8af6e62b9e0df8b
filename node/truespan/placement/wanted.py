"""What the policy asks for, given the zones and keys that there are, and what it cannot have."""

from collections.abc import Iterator
from dataclasses import dataclass

from truespan.errors import TruespanError
from truespan.paxos.membership import ReplicaType
from truespan.placement.database import Database, Schemas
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
    return assignment.database in (database.name, database.name.rpartition("/")[2])


@dataclass(frozen=True)
class Wanted:
    """Each of a database's keys has a placement, or None if it must stay where it is."""

    _map: LocationMap
    _names: list[str | None]
    problems: list[str]

    @classmethod
    def of(cls, database: Database, roster: Roster, schemas: Schemas) -> "Wanted":
        usable, _ = usable_placements(roster)
        declared = {placement.name for placement in roster.policy.placements}
        names: list[str | None] = [EVERYWHERE if EVERYWHERE in usable else None]
        where, problems = LocationMap.all_in(0), []
        assignments = [each for each in roster.policy.assignments if applies_to(each, database)]
        for assignment in sorted(assignments, key=lambda a: (bool(a.table), bool(a.start + a.end))):
            name = assignment.placement if assignment.placement in usable else None
            if assignment.placement not in declared:
                problems.append(f"placement {assignment.placement} is not declared")
            span, problem = _span(assignment, database, schemas)
            if problem is not None:
                problems.append(f"{assignment.database}.{assignment.table}: {problem}")
            if span is not None:
                where = where.assigned(span, len(names))
                names.append(None if problem else name)
        return cls(where, names, problems)

    def at(self, key: bytes) -> str | None:
        return self._names[self._map.group_of(key)]

    def cut(self, span: Span) -> Iterator[tuple[str | None, Span]]:
        return ((self._names[index], part) for index, part in self._map.cut(span))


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
