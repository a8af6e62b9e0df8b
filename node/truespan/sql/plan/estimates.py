"""Guesses at how many rows an operator reads or gives. Only their order matters."""

from collections.abc import Sequence

from truespan.sql import algebra
from truespan.sql.algebra import Expression, Relation, Variable
from truespan.sql.algebra.rewriting import conjuncts_of
from truespan.sql.execute.key_spans import Probe
from truespan.sql.plan.demand import Demand, Setting
from truespan.sql.plan.paths import FEW_ROWS, LIST_LENGTH, TABLE_ROWS, candidate_paths

_ANYTHING = Demand(frozenset())


def probe_of(keys: Sequence[Expression]) -> Probe:
    return Probe(object(), {key: at for at, key in enumerate(keys) if isinstance(key, Variable)})


def rows_of(relation: Relation, setting: Setting, demand: Demand = _ANYTHING) -> float:
    """For one tuple of the demand's probe, if that can be used."""
    match relation:
        case algebra.Scan() | algebra.Filter(input=algebra.Scan()):
            scan, conjuncts = scan_and_filter(relation)
            paths = candidate_paths(scan, conjuncts, demand, setting)
            return min((path.rows for path in paths), default=TABLE_ROWS)
        case algebra.Filter():
            return rows_of(relation.input, setting, demand)
        case algebra.Project():
            return rows_of(relation.input, setting, demand.through(relation.outputs))
        case algebra.Rows():
            return len(relation.rows)
        case algebra.VirtualScan():
            return FEW_ROWS
        case algebra.Unnest():
            return rows_of(relation.input, setting) * LIST_LENGTH
        case algebra.Aggregate(keys=()):
            return 1
        case algebra.Limit():
            return min(rows_of(relation.input, setting), FEW_ROWS)
        case algebra.Join(kind=algebra.JoinKind.INNER):
            sides = rows_of(relation.left, setting), rows_of(relation.right, setting)
            return min(min(sides) * LIST_LENGTH, max(sides))
        case algebra.Join(kind=algebra.JoinKind.LEFT):
            return rows_of(relation.left, setting)
    return sum([rows_of(each, setting) for each in algebra.inputs_of(relation)])


def rows_by_key(relation: Relation, keys: Sequence[Expression], setting: Setting) -> float:
    """Those that must be read to find the rows with one value of `keys`."""
    probe = probe_of(keys)
    return rows_of(
        relation, setting, Demand(frozenset(), probe=probe, not_null=frozenset(probe.places))
    )


def probe_for(relation: Relation, keys: Sequence[Expression], setting: Setting) -> Probe:
    """With only those of `keys` that narrow what is read."""
    probe, rows = probe_of(keys), rows_by_key(relation, keys, setting)
    for variable in reversed(list(probe.places)):
        others = {each: at for each, at in probe.places.items() if each != variable}
        if others and rows_by_key(relation, list(others), setting) == rows:
            probe = probe._replace(places=others)
    return probe


def scan_and_filter(relation: Relation) -> tuple[algebra.Scan, list[Expression]]:
    if isinstance(relation, algebra.Filter):
        assert isinstance(relation.input, algebra.Scan)
        return relation.input, conjuncts_of(relation.condition)
    assert isinstance(relation, algebra.Scan)
    return relation, []
