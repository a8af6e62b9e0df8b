"""The method of one join: looking up keys where the right side has one to seek by, or hashing."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from truespan.sql.algebra import Expression, Hints, Relation, Variable, variables_of
from truespan.sql.execute.joins import HashJoin, LookupJoin
from truespan.sql.execute.matching import Hashed, Kind
from truespan.sql.plan.conjuncts import join_keys, never_null
from truespan.sql.plan.demand import Demand, Planned, Planning, narrowed
from truespan.sql.plan.estimates import probe_for, rows_by_key, rows_of
from truespan.sql.plan.join_order import ORDERED


class Joining(NamedTuple):
    kind: Kind
    left: Relation
    right: Relation
    conjuncts: Sequence[Expression]
    hints: Hints


def plan_join(planner: Planning, join: Joining, demand: Demand) -> Planned:
    setting, kind = planner.setting, join.kind
    hints = {**setting.hints, **join.hints}
    left, right = frozenset(variables_of(join.left)), frozenset(variables_of(join.right))
    pairs, conditions = join_keys(join.conjuncts, left, right)
    right_keys = [key for _, key in pairs]
    right_rows = rows_of(join.right, setting)
    looks_up = (
        kind is not Kind.FULL
        and hints.get("JOIN_METHOD", "APPLY_JOIN") in ("APPLY_JOIN", "LOOP_JOIN")
        and rows_by_key(join.right, right_keys, setting) < right_rows
    )
    if kind is Kind.INNER and not looks_up and not setting.is_partitioned:
        side = hints.get("HASH_JOIN_BUILD_SIDE")
        is_free = side is None and ORDERED in hints
        if side == "BUILD_LEFT" or (is_free and rows_of(join.left, setting) < right_rows):
            hints = {"JOIN_METHOD": "HASH_JOIN", "HASH_JOIN_BUILD_SIDE": "BUILD_RIGHT"}
            swapped = Joining(kind, join.right, join.left, join.conjuncts, hints)
            return plan_join(planner, swapped, demand)

    columns = demand.reading(join.conjuncts).columns
    matched = frozenset(never_null(join.conjuncts))
    keeps_order = kind is not Kind.FULL and all(each in left for each, _ in demand.order)
    not_null: frozenset[Variable] = demand.not_null
    if kind in (Kind.INNER, Kind.SEMI):
        not_null |= matched
    of_left = Demand(columns & left, not_null=frozenset() if kind is Kind.FULL else not_null)
    if keeps_order:
        of_left = replace(of_left, order=demand.order, is_limited=demand.is_limited)
    if kind in (Kind.SEMI, Kind.ANTI):
        of_left = replace(of_left, probe=demand.probe)
    probe = probe_for(join.right, right_keys, setting) if looks_up else None
    not_null = {Kind.FULL: frozenset(), Kind.INNER: not_null}.get(kind, matched)
    of_right = Demand(columns & right, probe=probe, not_null=not_null)

    planned = planner.plan(join.left, of_left)
    rows = narrowed(planner.plan(join.right, of_right).operator, of_right.columns)
    hashed = Hashed(rows, planner.bind(right_keys))
    left_keys = planner.bind(key for key, _ in pairs)
    parts = kind, planned.operator, left_keys, hashed, planner.bind(conditions)
    operator = LookupJoin(*parts, probe) if probe else HashJoin(*parts)
    return Planned(operator, keeps_order and planned.is_ordered)
