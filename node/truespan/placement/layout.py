"""From one arrangement of a database's keys to the next."""

from collections import Counter

from msgspec.structs import replace

from truespan.errors import FailedPrecondition
from truespan.placement.database import Database, Move, Schemas
from truespan.placement.roster import Roster
from truespan.placement.wanted import Wanted
from truespan.tablet.system_keys import ROOT_GROUP
from truespan.tablet.writes import Charter


def with_tables(
    database: Database, tables: tuple[int, ...], roster: Roster, schemas: Schemas, now_ns: int
) -> Database:
    """Each new root table goes to the group of its placement that has least of the database."""
    by_placement: dict[str, list[int]] = {}
    for group in roster.groups:
        if group.id != ROOT_GROUP:
            by_placement.setdefault(group.placement, []).append(group.id)
    location, arrivals = database.location, dict(database.arrivals)
    counts = Counter(group for group, _ in database.ranges())
    wanted = Wanted.of(database, roster, schemas)
    for table_id in sorted({*tables} - {*database.tables}):
        for placement, span in wanted.assigned(database.table_span(table_id)):
            if not (groups := by_placement.get(placement)):
                raise FailedPrecondition(
                    f"The new table is assigned to placement {placement}, which has nowhere to put "
                    "it yet. `truespan status` says why"
                )
            turn = database.id % len(groups)
            chosen = min(groups[turn:] + groups[:turn], key=counts.__getitem__)
            counts[chosen] += 1
            location, arrivals[chosen] = location.assigned(span, chosen), database.epoch + 1
    dropped = database.dropped | dict.fromkeys(sorted({*database.tables} - {*tables}), now_ns)
    return replace(database, tables=tables, dropped=dropped, location=location, arrivals=arrivals)


def with_move_finished(database: Database, move: Move) -> Database:
    if database.move != move:
        raise FailedPrecondition("the move was given up in favour of another")
    location = database.location.assigned(move.span, move.target)
    arrivals = database.arrivals | {move.target: database.epoch + 1}
    return replace(database, location=location, arrivals=arrivals, move=None)


def charters_between(old: Database, new: Database) -> tuple[Database, dict[int, Charter]]:
    """The new database with its epoch, and the charters that must be written with it.

    A new schema concerns every group. Anything else concerns only those whose keys it changes, so
    that the others go on serving gateways that have not heard.
    """
    for table_id in sorted({*old.dropped} - {*new.dropped}):
        new = replace(new, location=new.location.assigned(new.table_span(table_id), ROOT_GROUP))
    is_altered, is_rerouted = new.version != old.version, new.location != old.location
    if old.move and new.move != old.move:
        new = replace(new, littered=tuple(sorted({*new.littered, old.move.target})))
    told = {*old.littered} - {*new.littered}
    if new.move and new.move != old.move:
        told.add(new.move.target)
    owners = sorted({*old.groups, *new.groups})
    if is_altered:
        told.update(owners)
    else:
        before, after = old.charters(owners), new.charters(owners)
        told.update(id for id in owners if before[id].owned != after[id].owned)
    new = replace(
        new,
        epoch=old.epoch + (is_altered or is_rerouted),
        littered=tuple(id for id in new.littered if id not in told),
    )
    return new, new.charters(sorted(told))
