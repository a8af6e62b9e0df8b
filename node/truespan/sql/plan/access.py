"""The operators that read one table's rows."""

from collections.abc import Sequence
from dataclasses import replace

from truespan.schema.layout import index_layout_of, layout_of
from truespan.sql import algebra
from truespan.sql.algebra import Expression, Parameter, Variable, parts_of
from truespan.sql.algebra.rewriting import filtered, mentions
from truespan.sql.execute.fragments import is_portable
from truespan.sql.execute.joins import LookupJoin
from truespan.sql.execute.key_spans import KeySpans, Probe
from truespan.sql.execute.matching import Hashed, Kind
from truespan.sql.execute.scans import Extent, Scan
from truespan.sql.execute.streams import Compute
from truespan.sql.execute.subqueries import ReadAhead
from truespan.sql.plan.conjuncts import equal_sides, is_harmless, reads_only, split
from truespan.sql.plan.demand import Demand, Planned, Planning, arranged
from truespan.sql.plan.estimates import probe_for, probe_of, rows_by_key, rows_of
from truespan.sql.plan.paths import Path, best_path
from truespan.sql.plan.virtual_columns import computation


def plan_scan(
    planner: Planning, scan: algebra.Scan, conjuncts: Sequence[Expression], demand: Demand
) -> Planned:
    if planner.outer and (planned := _read_ahead(planner, scan, conjuncts, demand)):
        return planned
    return _by_best_path(planner, scan, planner.bind(conjuncts), demand)


def _by_best_path(
    planner: Planning, scan: algebra.Scan, conjuncts: Sequence[Expression], demand: Demand
) -> Planned:
    path = best_path(scan, conjuncts, demand, planner.setting)
    is_ordered = path.gives(demand.order)
    held, needed = path.holds(scan), demand.before(conjuncts).columns
    # Whoever locks rows in order to change them needs the rows locked, not just their entries.
    if path.index is None or (needed <= held and not _is_exclusive(planner, scan)):
        return Planned(_read(planner, scan, path, conjuncts, demand).operator, is_ordered)

    early, late = split(conjuncts, lambda each: reads_only(each, held))
    variables = {column.id: variable for variable, column in scan.columns}
    key = [variables[part.column_id] for part in scan.table.key]
    wanted = demand.before(late).columns
    entries = _read(planner, scan, path, early, replace(demand, columns=wanted & held | set(key)))

    # The table's own columns get new names, to tell them from the index's.
    names = {each: replace(each, id=-planner.number()) for each in held}
    table = replace(
        scan,
        columns=tuple((names.get(each, each), column) for each, column in scan.columns),
        hints={"FORCE_INDEX": algebra.BASE_TABLE},
    )
    table_key = [names[each] for each in key]
    probe = probe_of(table_key)._replace(matches_null=True)
    on_rows, late = split(late, lambda each: reads_only(each, set(algebra.variables_of(table))))
    columns = (demand.before(late).columns - held) | set(table_key)
    rows = _by_best_path(planner, table, on_rows, Demand(columns, probe=probe)).operator
    right = Hashed(rows, table_key, matches_null=True)
    return Planned(LookupJoin(Kind.INNER, entries.operator, key, right, late, probe), is_ordered)


def _read(
    planner: Planning,
    scan: algebra.Scan,
    path: Path,
    conjuncts: Sequence[Expression],
    demand: Demand,
) -> Planned:
    setting = planner.setting
    if path.index is None:
        layout = layout_of(setting.database, setting.schema, scan.table)
    else:
        layout = index_layout_of(setting.database, setting.schema, path.index)
    virtual = {} if path.index else {v: column for v, column in scan.columns if column.is_virtual}
    stored = path.holds(scan).difference(virtual)
    pushed, rest = split(conjuncts, lambda each: is_portable(each) and reads_only(each, stored))
    needed = demand.before(rest)
    computed = [
        (variable, computation(setting.schema, scan, column))
        for variable, column in virtual.items()
        if variable in needed.columns
    ]
    read = needed.reading(value for _, value in computed).columns & stored
    outputs = [variable for variable, _ in scan.columns if variable in read]
    probe: Probe | None = demand.probe
    spans = KeySpans(layout, path.condition, probe and probe.name, path.probed)
    order = [] if path.probed else [variable for variable, _ in path.order]
    extent = Extent(layout, spans, order, _is_exclusive(planner, scan), scan.for_update)
    planned = Planned(Scan(extent, scan.columns, pushed, outputs))
    if computed:
        planned = Planned(Compute(planned.operator, [*((v, v) for v in outputs), *computed]))
    return planned.filtered(rest)


def _is_exclusive(planner: Planning, scan: algebra.Scan) -> bool:
    return scan.for_update or planner.setting.hints.get("LOCK_SCANNED_RANGES") == "EXCLUSIVE"


def _read_ahead(
    planner: Planning, scan: algebra.Scan, conjuncts: Sequence[Expression], demand: Demand
) -> Planned | None:
    """For a correlated subquery that would otherwise read the table once for each outer row."""
    if demand.probe:
        return None
    pairs: list[tuple[Variable, Parameter]] = []
    equalities, local, rest = [], [], []
    for each in conjuncts:
        if found := [
            (column, outer)
            for column, outer in equal_sides(each)
            if isinstance(column, Variable)
            and isinstance(outer, Parameter)
            and outer in planner.outer
        ]:
            pairs += found
            equalities.append(each)
        elif is_harmless(each) and not mentions([each], planner.outer) and not _has_subquery(each):
            local.append(each)
        else:
            rest.append(each)
    setting, keys = planner.setting, [column for column, _ in pairs]
    by_key = rows_by_key(filtered(scan, local), keys, setting)
    if not pairs or rows_of(filtered(scan, conjuncts), setting) < by_key:
        return None
    probe = None
    if by_key < rows_of(filtered(scan, local), setting):
        probe = probe_for(filtered(scan, local), keys, setting)
    if probe and demand.is_limited and by_key > 1:
        return None  # A run that stops at its first rows reads less by itself.
    asked = demand.before([*equalities, *rest])
    alone = _by_best_path(planner, scan, [*equalities, *local], asked)
    together = _by_best_path(planner, scan, local, replace(asked, probe=probe, is_limited=False))
    variables = [variable for variable, _ in scan.columns if variable in asked.columns]
    operator = ReadAhead(
        arranged(alone.operator, variables),
        Hashed(arranged(together.operator, variables), keys),
        [outer for _, outer in pairs],
        probe,
    )
    return Planned(operator, alone.is_ordered and together.is_ordered).filtered(planner.bind(rest))


def _has_subquery(expression: Expression) -> bool:
    return any(isinstance(part, algebra.Subquery) for part in parts_of(expression))
