"""Directed reads. A location is the name of a zone."""

from truespan.api.messages import Message, spanner_pb
from truespan.errors import InvalidArgument
from truespan.paxos.membership import ReplicaType
from truespan.placement.proxy import NEARBY, Direction, Selector

_MAX_SELECTIONS = 10
_SELECTION = spanner_pb.DirectedReadOptions.ReplicaSelection
_TYPES = {
    _SELECTION.TYPE_UNSPECIFIED: None,
    _SELECTION.READ_WRITE: ReplicaType.READ_WRITE,
    _SELECTION.READ_ONLY: ReplicaType.READ_ONLY,
}


def is_directed(request: Message) -> bool:
    return request.directed_read_options.WhichOneof("replicas") is not None


def direction_of(request: Message) -> Direction:
    if not is_directed(request):
        return NEARBY
    options = request.directed_read_options
    if options.HasField("exclude_replicas"):
        return Direction(exclude=_selectors(options.exclude_replicas))
    included = options.include_replicas
    if included.auto_failover_disabled and not included.replica_selections:
        raise InvalidArgument("The directed read options include no replica and forbid any other")
    return Direction(_selectors(included), may_fail_over=not included.auto_failover_disabled)


def _selectors(replicas: Message) -> tuple[Selector, ...]:
    selections = replicas.replica_selections
    if len(selections) > _MAX_SELECTIONS:
        raise InvalidArgument(f"A directed read has at most {_MAX_SELECTIONS} replica selections")
    if any(each.type_ not in _TYPES or not (each.location or each.type_) for each in selections):
        raise InvalidArgument("A replica selection needs a location, a known type, or both")
    return tuple(Selector(each.location or None, _TYPES[each.type_]) for each in selections)
