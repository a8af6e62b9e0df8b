"""The part of a SpannerUniverse that says where data lives."""

from collections.abc import Iterable
from datetime import date
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    WithJsonSchema,
    model_validator,
)

from truespan.spec.common import Model, Name
from truespan.spec.policy import Assignment, Placement, Policy

_DEFAULTS = Policy()
_MAX_KEY_COLUMNS = 16
_TABLE_RULE: dict[str, Any] = {
    "rule": "has(self.table) || !(has(self.start) || has(self.end))",
    "message": "start and end need a table",
}


def _as_text(value: object) -> object:
    """YAML reads a bare number or date as one."""
    if isinstance(value, date):
        return value.isoformat()
    return str(value) if type(value) is int else value


KeyValue = Annotated[
    str, BeforeValidator(_as_text), WithJsonSchema({"x-kubernetes-int-or-string": True})
]
Bound = Annotated[list[KeyValue], Field(max_length=_MAX_KEY_COLUMNS)]
Identifier = Annotated[str, Field(min_length=1, max_length=512)]


def _check_distinct(what: str, names: list[str]) -> None:
    if repeated := [name for place, name in enumerate(names) if name in names[:place]]:
        raise ValueError(f"names the {what} {repeated[0]} twice")


class PlacementSpec(Model):
    name: Name
    """What assignments call it."""
    zones: Annotated[
        list[Name],
        Field(min_length=1, max_length=32, json_schema_extra={"x-kubernetes-list-type": "set"}),
    ]
    """The Zones that each hold one replica. At least one must be read-write."""
    leader_zone: Name | None = None
    """The read-write zone that leads while it is up. By default, leaders are spread evenly."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        _check_distinct("zone", self.zones)
        return self


def _named_once(placements: list[PlacementSpec]) -> list[PlacementSpec]:
    _check_distinct("placement", [placement.name for placement in placements])
    return placements


Placements = Annotated[
    list[PlacementSpec],
    Field(
        max_length=100,
        json_schema_extra={"x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["name"]},
    ),
    AfterValidator(_named_once),
]


class AssignmentSpec(Model):
    model_config = ConfigDict(json_schema_extra={"x-kubernetes-validations": [_TABLE_RULE]})

    placement: Name
    """The placement that holds these rows."""
    database: Identifier
    """A database's full name, or its id in any instance."""
    table: Identifier | None = None
    """A root table, with all that is interleaved in it. By default, the whole database."""
    start: Bound = Field(default_factory=list)
    """The first values of the first key that is included. By default, the table's start."""
    end: Bound = Field(default_factory=list)
    """The first values of the first key that is left out. By default, the table's end."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.table is None and (self.start or self.end):
            raise ValueError("needs a table for its start and end")
        return self


class BalancingSpec(Model):
    split_mib: Annotated[int, Field(alias="splitMiB", ge=1, le=1 << 20)] = (
        _DEFAULTS.split_bytes >> 20
    )
    """A group that holds more than this, old versions included, is split."""
    split_requests_per_second: Annotated[int, Field(ge=1, le=10**9)] = (
        _DEFAULTS.split_requests_per_s
    )
    """A group that is busier than this is split."""
    merge_after_seconds: Annotated[int, Field(ge=1, le=10**9)] = _DEFAULTS.merge_after_s
    """How long a range that has moved is left alone before it may be merged with a neighbour."""
    move_mib_per_second: Annotated[int, Field(alias="moveMiBPerSecond", ge=1, le=1 << 20)] = (
        _DEFAULTS.move_bytes_per_s >> 20
    )
    """How fast rows are copied from one group to another."""
    server_lost_seconds: Annotated[int, Field(ge=1, le=10**9)] = _DEFAULTS.server_lost_s
    """How long a server may be silent before the others of its zone rebuild its replicas."""
    groups_per_server: Annotated[int, Field(ge=1, le=1_000)] = _DEFAULTS.groups_per_server
    """How many groups there are for each server of the smallest zone, before any split."""


def build_policy(
    placements: Iterable[PlacementSpec],
    assignments: Iterable[AssignmentSpec],
    balancing: BalancingSpec,
    leaving: Iterable[str],
) -> Policy:
    return Policy(
        tuple(Placement(each.name, tuple(each.zones), each.leader_zone) for each in placements),
        tuple(
            Assignment(each.placement, each.database, each.table, (*each.start,), (*each.end,))
            for each in assignments
        ),
        tuple(sorted(set(leaving))),
        split_bytes=balancing.split_mib << 20,
        split_requests_per_s=balancing.split_requests_per_second,
        merge_after_s=balancing.merge_after_seconds,
        move_bytes_per_s=balancing.move_mib_per_second << 20,
        server_lost_s=balancing.server_lost_seconds,
        groups_per_server=balancing.groups_per_server,
    )
