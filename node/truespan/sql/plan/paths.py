"""The ways to a table's rows, by its key or an index's, and a guess at what each would cost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from truespan.errors import InvalidArgument
from truespan.schema.model import Index, Table
from truespan.schema.types import BOOL
from truespan.sql.algebra import (
    BASE_TABLE,
    AnyOf,
    Expression,
    KeyCondition,
    KeyTest,
    KeyTuples,
    Scan,
    Variable,
    variables_in,
)
from truespan.sql.plan.conjuncts import never_null
from truespan.sql.plan.demand import Demand, Setting
from truespan.sql.plan.key_conditions import conditions_in, key_conditions, pinned_positions

TABLE_ROWS = 1_000_000.0
FEW_ROWS = 100.0
LIST_LENGTH = 10.0

_FIRST_COLUMN_SHARE = 0.001
_SHARE = 0.1
_HALF = 0.5
_BACK_JOIN_COST = 3
_SORT_COST = 1
_NARROWEST_FIRST = ("=", "IS NULL", "IN")


@dataclass(frozen=True, slots=True)
class Path:
    index: Index | None
    table: Table
    """The index as a table, if it is one."""
    key: Sequence[Variable]
    condition: KeyCondition
    probed: Mapping[int, int]
    """For positions in the key, places in the probe's tuples."""
    rows: float

    @property
    def order(self) -> list[tuple[Variable, bool]]:
        """That of the rows for one tuple of the probe, without the columns that do not vary."""
        pinned = {*self.probed, *pinned_positions(self.condition)}
        return [
            (variable, part.descending)
            for at, (variable, part) in enumerate(zip(self.key, self.table.key, strict=True))
            if at not in pinned
        ]

    def gives(self, order: Sequence[tuple[Variable, bool]]) -> bool:
        given = self.order
        varying = {variable for variable, _ in given}
        wanted = [each for each in order if each[0] in varying or each[0] not in self.key]
        # Keys are unique, so whatever is asked for after the whole key decides nothing.
        return all(one == other for one, other in zip(wanted, given, strict=False))

    def holds(self, scan: Scan) -> set[Variable]:
        ids = {column.id for column in self.table.columns}
        return {variable for variable, column in scan.columns if column.id in ids}


def best_path(
    scan: Scan, conjuncts: Sequence[Expression], demand: Demand, setting: Setting
) -> Path:
    """Of equals, the table itself."""
    paths = candidate_paths(scan, conjuncts, demand, setting)
    if not paths:
        raise InvalidArgument(
            f"The index {scan.hints['FORCE_INDEX']} cannot be used because it filters nulls that "
            "are required to answer the query"
        )
    needed = demand.columns.union(variables_in(*conjuncts))
    matching = min(path.rows for path in paths)

    def cost(path: Path) -> float:
        rows, is_ordered = path.rows, path.gives(demand.order)
        if is_ordered and demand.is_limited:
            rows = min(rows, FEW_ROWS * rows / matching)
        joins_back = path.index is not None and (scan.for_update or not needed <= path.holds(scan))
        return rows * (1 + _BACK_JOIN_COST * joins_back) + matching * _SORT_COST * (not is_ordered)

    return min(paths, key=cost) if len(paths) > 1 else paths[0]


def candidate_paths(
    scan: Scan, conjuncts: Sequence[Expression], demand: Demand, setting: Setting
) -> list[Path]:
    table, forced = scan.table, scan.hints.get("FORCE_INDEX", setting.hints.get("FORCE_INDEX"))
    # An update that moved a row's entry into a later partition would meet the row again.
    if setting.is_partitioned and (forced is None or setting.is_dml):
        forced = BASE_TABLE
    variables = {column.id: variable for variable, column in scan.columns}
    indexes = [each for each in table.readable_indexes if forced in (None, each.name)]
    if any(index.filtered_ids for index in indexes):
        known = demand.not_null | never_null(conjuncts)
        present = {column.id for each, column in scan.columns if column.not_null or each in known}
        indexes = [index for index in indexes if index.filtered_ids <= present]
    places = demand.probe.places if demand.probe else {}

    def path(index: Index | None) -> Path:
        stored = table.entries(index) if index else table
        key = [variables[part.column_id] for part in stored.key]
        condition = key_conditions(conjuncts, key)
        probed = {at: places[each] for at, each in enumerate(key) if each in places}
        unique_after = len(index.key) if index and index.unique else len(key)
        rows = _rows(condition, dict.fromkeys(probed, "="), key[:unique_after])
        if index and not all(table.columns_by_id[each].not_null for each in index.filtered_ids):
            rows = min(rows, TABLE_ROWS * _HALF)
        return Path(index, stored, key, condition, probed, min(rows, TABLE_ROWS))

    return [*([path(None)] if forced in (None, BASE_TABLE) else []), *map(path, indexes)]


def _rows(condition: KeyCondition, known: Mapping[int, str], key: Sequence[Variable]) -> float:
    """`known` is the narrowest test of each position so far. `key` is unique."""
    tests, parts = dict(known), conditions_in(condition)
    for each in parts:
        if isinstance(each, KeyTest):
            both = each.operator, tests.get(each.position, each.operator)
            tests[each.position] = next((one for one in _NARROWEST_FIRST if one in both), both[0])
        elif isinstance(each, KeyTuples):
            tests |= dict.fromkeys(each.fields, "=") | {min(each.fields): "IN"}
    choices = [
        sum(_rows(branch, tests, key) for branch in each.conditions)
        for each in parts
        if isinstance(each, AnyOf)
    ]
    return min([_rows_under(tests, key), *choices])


def _rows_under(tests: Mapping[int, str], key: Sequence[Variable]) -> float:
    rows, seeks, share = TABLE_ROWS, 1.0, _FIRST_COLUMN_SHARE
    for position, variable in enumerate(key):
        operator = tests.get(position)
        if operator not in _NARROWEST_FIRST:
            return seeks * max(2, rows * (_SHARE if operator else 1))
        if operator == "IS NULL" or variable.type == BOOL:
            rows *= _HALF
        else:
            rows, share = rows * share, _SHARE
        seeks *= LIST_LENGTH if operator == "IN" else 1
    return seeks
